"""The cube that a run copies cells from. It is only ever read."""

import contextlib
import functools
import json
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...schemas.cube import variables
from ...schemas.errors import Argument, InputError, RefugiaError
from ...schemas.expressions.evaluation import evaluate
from ...schemas.regimes import Regime
from ...schemas.specs.spec import Spec
from ..designs import values_at
from ..store.chunks import Chunks, Store
from ..store.cubes import spec_of, stored_spec
from ..store.encoding import DamagedChunkError
from ..store.layout import Cells, fingerprint, pending_cells
from ..store.storage import Location, storage_at
from ..store.survey import OPEN
from .earlier_releases import still_holding
from .matching import NO_MATCH, Matcher, obstacle

REUSED_FROM = "reused_from"
"""The attribute that lists, as JSON, the cubes from which cells were copied."""


@dataclass(frozen=True)
class OldCube:
    """What a worker needs to find the old cube, and to know that it is the same one."""

    url: str
    fingerprint: str

    def store(self) -> Store:
        store = Store(self.url)
        if store.attributes["spec_sha256"] != self.fingerprint:
            raise RefugiaError(
                f"{self.url} was replaced by another sweep while it was being reused."
            )
        return store

    def provenance(self, recorded: str = "[]") -> str:
        """`REUSED_FROM` with this cube added, after those from which it took cells itself."""
        attributes = self.store().attributes
        keys = ("spec_sha256", "refugia_version", "format_version")
        entry = {"cube": self.url} | {key: attributes.get(key) for key in keys}
        entries = json.loads(recorded)
        more = [*json.loads(attributes.get(REUSED_FROM, "[]")), entry]
        return json.dumps(entries + [entry for entry in more if entry not in entries])


def old_cube(location: Location, spec: Spec, out: Location | None) -> OldCube | None:
    """The cube to reuse. None, with a notice, if it can have no cell of this sweep."""
    named = Argument("reuse", os.fspath(location))
    store = Store(location)
    if out is not None and _overlap(store.storage.url, storage_at(out).url):
        raise InputError(
            named,
            " is never changed, so the new cube must be elsewhere. Give another ",
            Argument("out"),
            ".",
        )
    old, recorded = stored_spec(store), store.attributes["spec_sha256"]
    current = spec_of(location)
    if (
        store.plan().shape != old.shape
        or not all(np.array_equal(current.axes.get(n, ()), axis) for n, axis in old.axes.items())
        or fingerprint(old, json.loads(store.attributes["spec"])) != recorded
        or (current.fixed, current.design) != (old.fixed, old.design)
    ):
        raise InputError(named, " was changed after its sweep wrote it. Give the original.")
    if why := obstacle(old, spec):
        logging.getLogger("refugia").warning(
            "note: no cell of %r can be reused: %s.", store.name, why
        )
        return None
    return OldCube(store.storage.url, recorded)


def _overlap(*urls: str) -> bool:
    """Whether two places are the same, or one lies inside the other."""
    if any("://" in url for url in urls):
        first, second = sorted(f"{url}/" for url in urls)
        return second.startswith(first)
    for inner, outer in (urls, urls[::-1]):
        path = os.path.realpath(inner)
        while path != os.path.dirname(path):
            with contextlib.suppress(OSError):
                if os.path.samefile(path, outer):
                    return True
            path = os.path.dirname(path)
    return False


class Copier:
    """Reads the decided cells of an old cube that are cells of a new sweep."""

    def __init__(self, old: OldCube, spec: Spec) -> None:
        self._old, self._spec, self._store = old, spec, old.store()
        self._chunks = Chunks(self._store)
        recorded = stored_spec(self._store)
        self._matcher = Matcher(recorded, spec)
        self._smaller_budget = spec.solver.max_steps < recorded.solver.max_steps
        # The outputs' formulas may have changed, so they are worked out again.
        outputs = {output.name for output in spec.model.outputs}
        self._names = [n for n in variables(spec.model) if n in self._store.arrays.keys() - outputs]

    def cells(self, indices: np.ndarray) -> Cells:
        """The new sweep's cells at these flat indices, pending where there is none to copy."""
        model, values = self._spec.model, values_at(self._spec, indices)
        cells = pending_cells(model, len(indices))
        for rows, found in self._read(self._matcher.find(indices, values)):
            for name, column in found.items():
                cells[name][rows] = column
        self._old.store()  # What was read is void if the cube was replaced meanwhile.
        kept = ~np.isin(cells["regime"], OPEN)
        if self._smaller_budget:
            kept &= cells["steps"] <= self._spec.solver.max_steps
        if not self._store.is_of_this_release():
            holding, added = still_holding(
                model, values, cells, self._store.attributes["format_version"]
            )
            kept &= holding
            for name, column in added.items():
                cells[name][:] = column
        for output in model.outputs:
            cells[output.name][:] = evaluate(output.expression, values)
        if model.diffusion:
            from ...kernels import turing

            cells |= turing(model, values, cells)
        cells["regime"][~kept] = Regime.pending
        return cells

    def _read(self, matches: np.ndarray) -> Iterator[tuple[np.ndarray, Cells]]:
        """For each sound chunk that holds some of the matches: which, and their values."""
        rows = np.flatnonzero(matches != NO_MATCH)
        numbers, places = self._chunks.plan.locate(matches[rows])
        order = np.argsort(numbers, kind="stable")
        chunks, starts = np.unique(numbers[order], return_index=True)
        for chunk, group in zip(chunks.tolist(), np.split(order, starts[1:]), strict=False):
            read, inside = functools.partial(self._chunks.read, chunk=chunk), places[group]
            # `regime` is read first, and counts as damaged if its chunk was never finished.
            with contextlib.suppress(DamagedChunkError):
                yield rows[group], {name: read(name)[inside] for name in self._names}
