"""Other ways to write the same cells, and the answers that differ between them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from refugia.kernels import classify
from refugia.schemas.models.file import model_from_table
from refugia.schemas.regimes import Motion, Regime
from refugia.schemas.solver import Solver

from .models import Generated

Cells = dict[str, np.ndarray]
_UNITS = {"x": 1e6, "y": 3e-5, "z": 70.0, "time": 0.013}
_NUDGES = (1e-9, -1e-7, 1e-6, *np.linspace(-1e-4, 1e-4, 20))
"""A cell whose answer changes with so small a change of start has no one right answer."""


def answers(model: Generated, cells: Cells, solver: Solver = Solver()) -> Cells:  # noqa: B008
    table = {"equations": model.equations, "time": "discrete" if model.discrete else "continuous"}
    table |= {"forcing_period": "T"} if model.seasonal else {}
    built = model_from_table(table, name="generated", where="generated")
    known = {p.name for p in built.parameters} | {f"{name}_0" for name in model.equations}
    values = {name: x for name, x in {**model.fixed, **cells}.items() if name in known}
    return classify(built, values, solver)


def _rewritten(model: Generated, words: Mapping[str, str], form: str = "{}") -> Generated:
    """With these names replaced, and each equation put in a form that may name its species."""

    def rewrite(name: str, text: str) -> str:
        text = re.sub(r"\b[a-zA-Z]\w*", lambda word: words.get(word[0], word[0]), text)
        return form.format(text, name=name)

    return replace(model, equations={name: rewrite(name, x) for name, x in model.equations.items()})


def in_another_order(model: Generated, cells: Cells) -> Cells:
    return answers(replace(model, equations=dict(reversed(model.equations.items()))), cells)


def with_typed_numbers(model: Generated, cells: Cells) -> Cells:
    return answers(_rewritten(model, {name: repr(x) for name, x in model.fixed.items()}), cells)


def in_other_units(model: Generated, cells: Cells) -> Cells:
    time = 1.0 if model.discrete else _UNITS["time"]
    words = {name: f"({name} / unit_{name})" for name in model.equations}
    scaled = _rewritten(model, words, f"unit_{{name}} / {time} * ({{}})")
    values = {f"unit_{name}": np.array(_UNITS[name]) for name in model.equations} | cells
    values |= {f"{name}_0": _UNITS[name] * cells[f"{name}_0"] for name in model.equations}
    values |= {name: time * cells[name] for name in ("T", "tau") if name in cells}
    found = answers(scaled, values)
    found |= {f"{name}_max": found[f"{name}_max"] / _UNITS[name] for name in model.equations}
    return found | {"period": found["period"] / time}


def with_a_delay_of_zero(model: Generated, cells: Cells) -> Cells:
    """In the losses to predation, beside any other delay."""
    if model.discrete:
        return answers(model, cells)
    prey = model.equations["x"].replace("* y", "* delay(y, none)", 1)
    delayed = replace(model, equations=model.equations | {"x": prey})
    return answers(delayed, cells | {"none": np.array(0.0)})


def at_a_tighter_tolerance(model: Generated, cells: Cells) -> Cells:
    return answers(model, cells, Solver(tolerance=1e-7))


VARIANTS: dict[str, Callable[[Generated, Cells], Cells]] = {
    "order": in_another_order,
    "typed": with_typed_numbers,
    "units": in_other_units,
    "zero delay": with_a_delay_of_zero,
    "tolerance": at_a_tighter_tolerance,
}


def is_open(found: Cells) -> np.ndarray:
    return np.isin(found["regime"], [Regime.undecided, Regime.failed])


def differ(model: Generated, a: Cells, b: Cells) -> np.ndarray:
    """The cells that both have decided, and differently: in label, survivors, period or maxima."""
    other = (a["regime"] != b["regime"]) | (a["motion"] != b["motion"])
    off = ~np.isclose(a["period"], b["period"], 2e-3, 0, equal_nan=True)
    for name in model.equations:
        other |= a[f"{name}_survives"] != b[f"{name}_survives"]
        off |= ~np.isclose(a[f"{name}_max"], b[f"{name}_max"], 4e-3, 0)
    regular = np.isin(a["motion"], [Motion.steady, Motion.periodic])
    return (other | (regular & off)) & ~is_open(a) & ~is_open(b)


def unexcused(model: Generated, cells: Cells, usual: Cells, where: np.ndarray) -> np.ndarray:
    """Those of these cells whose usual answer does not turn on the start's last digits."""
    left = np.flatnonzero(where)
    for nudge in _NUDGES:
        moved = {name: x[left] * (1 + nudge * name.endswith("_0")) for name, x in cells.items()}
        found, before = answers(model, moved), {name: x[left] for name, x in usual.items()}
        left = left[~differ(model, before, found)]
    return left
