"""The colour and the name of each outcome, the same in every picture."""

import colorsys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...schemas.cube import TURING_RATE
from ...schemas.regimes import Motion, Regime
from ..selection.quantities import outline, species_of

# Mostly Okabe and Ito's colours, with greys for cells that have no verdict. The colours added
# to theirs were chosen to lie far from the rest under each kind of colour blindness.
COLOURS: dict[Regime, str] = {
    Regime.extinction: "#56B4E9",
    Regime.coexistence: "#009E73",
    Regime.cycles: "#E69F00",
    Regime.neutral_cycles: "#F0E442",
    Regime.quasiperiodic: "#85F2A6",
    Regime.chaos: "#CC79A7",
    Regime.heteroclinic: "#643743",
    Regime.unbounded: "#D55E00",
    Regime.collapse: "#33224D",
    Regime.undecided: "#C4C4C4",
    Regime.failed: "#000000",
    Regime.pending: "#FFFFFF",
}

MOTION_COLOURS = {
    Motion.none: COLOURS[Regime.collapse],
    Motion.steady: COLOURS[Regime.coexistence],
    Motion.periodic: COLOURS[Regime.cycles],
    Motion.quasiperiodic: COLOURS[Regime.quasiperiodic],
    Motion.chaotic: COLOURS[Regime.chaos],
    Motion.heteroclinic: COLOURS[Regime.heteroclinic],
}

# After an extinction the hue says what the survivors do, and the shade which species are lost.
LOSS_COLOURS = {
    Motion.steady: ("#56B4E9", "#0072B2", "#B8E2F8", "#003F7A", "#8C96E8", "#3D4FC4"),
    Motion.periodic: ("#7A64E9", "#C3ADFF", "#4E21A6"),
    Motion.quasiperiodic: ("#436F6F", "#6FFFE0"),
    Motion.chaotic: ("#C8009B", "#E9BCDE"),
    Motion.heteroclinic: ("#6FD364", "#2F6B1F"),
}
_STEADY_RAMP = ("#C9E9FA", "#56B4E9", "#0072B2", "#002A55")

_PATTERN_COLOURS = {Regime.coexistence: "#D9F0A3", Regime.extinction: "#DDE3FF"}

PERIOD_COLOURS = ("#E69F00", "#9B4300", "#FFEEC6", "#640B00", "#E97A43", "#90902C", "#85594E")
_OTHER_PERIODS = "#4F4F1E"

# For other flags: twelve hues at each of three lightnesses, with neighbouring codes far apart.
_FLAGS = [
    "#" + bytes(round(255 * c) for c in colorsys.hls_to_rgb(step * 5 / 12 + 0.6, light, 0.6)).hex()
    for light in (0.4, 0.75, 0.22)
    for step in range(12)
]

MAX_NAMED_SPECIES = 4
"""With more species, a legend counts the survivors and does not name the lost."""
_MAX_COUNTS = 10
"""The entries for numbers of steady survivors. Beyond that, each entry covers a range."""


@dataclass(frozen=True)
class LegendEntry:
    regime: Regime
    label: str
    colour: str


Classes = tuple[np.ndarray, list[tuple[str, str]]]
"""Each cell's place in a list, and that list of labels and colours."""


def regime_label(regime: Regime) -> str:
    return regime.name.replace("_", " ")


def flag_colour(name: str, code: int) -> str:
    """The colour of one code of a flag variable, such as `motion` or `reason`."""
    if name == "motion":
        return MOTION_COLOURS[Motion(code)]
    return COLOURS[Regime(code)] if name == "regime" else _FLAGS[code % len(_FLAGS)]


def legend_variables(cube: xr.Dataset) -> list[str]:
    """The variables that `outcomes` should be given for this cube. Format 1 has fewer."""
    model = outline(cube).model
    counted = model.discrete or model.forcing_period is not None
    shading = [
        name for name in ["motion", TURING_RATE, *["period_count"] * counted] if name in cube
    ]
    return ["regime", *(f"{name}_survives" for name in species_of(cube)), *shading]


def outcomes(
    cells: Mapping[Any, Any], species: Sequence[str]
) -> tuple[np.ndarray, list[LegendEntry]]:
    """Each cell's place in a legend, and the legend.

    `cells` holds `regime` and each `<species>_survives`. If it holds `motion`, survivors that
    keep moving have entries of their own; if it holds `period_count`, so have cycles of each count.
    If it holds `turing_rate`, so have steady states that diffusion makes unstable.
    """
    places = np.zeros(np.shape(cells["regime"]), dtype=np.int16)
    legend: list[LegendEntry] = []
    for regime, here, (kinds, classes) in _groups(cells, species):
        places[here] = len(legend) + kinds
        legend += [LegendEntry(regime, label, colour) for label, colour in classes]
    return places, legend


def period_classes(counts: np.ndarray, prefix: str = "") -> Classes:
    """A shade for each count. If there are too many, the rarest share one."""
    distinct, kinds, cells = np.unique(counts, return_inverse=True, return_counts=True)
    shown = np.sort(distinct[np.argsort(-cells, kind="stable")[: len(PERIOD_COLOURS)]]).tolist()
    # A small count keeps its shade from map to map, and larger ones take the shades left over.
    own = dict(enumerate(PERIOD_COLOURS, start=1))
    spare = (colour for count, colour in own.items() if count not in shown)
    # A forced model's cycles have no count where the amplitude of the forcing is 0.
    labels = [f"{prefix}period {count}" if count else f"{prefix}unforced" for count in shown]
    classes = [(label, own.get(n) or next(spare)) for label, n in zip(labels, shown, strict=True)]
    if len(shown) < len(distinct):
        classes.append((f"{prefix}other periods", _OTHER_PERIODS))
    place = [shown.index(count) if count in shown else len(shown) for count in distinct]
    return np.array(place, dtype=int)[kinds], classes


def _groups(
    cells: Mapping[Any, Any], species: Sequence[str]
) -> Iterator[tuple[Regime, np.ndarray, Classes]]:
    codes = np.asarray(cells["regime"])
    patterned = np.broadcast_to(np.asarray(cells.get(TURING_RATE, 0)) > 0, codes.shape)
    for regime, colour in COLOURS.items():
        if (here := (codes == regime) & patterned).any():
            label = f"{regime_label(regime)}, Turing patterns"
            yield regime, here, (np.array(0), [(label, _PATTERN_COLOURS[regime])])
        if not (here := (codes == regime) & ~patterned).any():
            continue
        if regime is Regime.extinction:
            yield from ((regime, *group) for group in _extinctions(cells, species, here))
        elif regime is Regime.cycles and "period_count" in cells:
            counts = np.asarray(cells["period_count"])[here].astype(int)
            yield regime, here, period_classes(counts, "cycles, ")
        else:
            yield regime, here, (np.array(0), [(regime_label(regime), colour)])


def _extinctions(
    cells: Mapping[Any, Any], species: Sequence[str], extinct: np.ndarray
) -> Iterator[tuple[np.ndarray, Classes]]:
    """The cells in which species are lost, by what the survivors do."""
    motions = np.maximum(np.asarray(cells.get("motion", Motion.none)), Motion.steady)
    any_move = (extinct & (motions != Motion.steady)).any()
    for motion, shades in LOSS_COLOURS.items():
        if not (here := extinct & (motions == motion)).any():
            continue
        lost = np.stack([np.asarray(cells[f"{s}_survives"])[here] == 0 for s in species], -1)
        if len(species) <= MAX_NAMED_SPECIES:
            kinds, classes = _named_losses(lost, species, shades)
        else:
            kinds, classes = _counted_losses(lost, motion)
        word = "cycling" if motion is Motion.periodic else motion.name
        ending = f", survivors {word}" if any_move else ""
        yield here, (kinds, [(label + ending, colour) for label, colour in classes])


def _named_losses(lost: np.ndarray, species: Sequence[str], shades: Sequence[str]) -> Classes:
    # Read as a binary number with the last species lowest, so the top predator's loss is 1.
    numbers = lost @ 2 ** np.arange(len(species))[::-1]
    distinct, first, kinds = np.unique(numbers, return_index=True, return_inverse=True)
    labels = [_loss_label(species, lost[cell]) for cell in first]
    # Where every possible loss can have a shade of its own, it keeps it from map to map.
    if 2 ** len(species) - 2 <= len(shades) and distinct[0] > 0 and distinct[-1] <= len(shades):
        shades = [shades[int(number) - 1] for number in distinct]
    if len(labels) > len(shades):
        labels[len(shades) - 1 :] = ["other species extinct"]
    return np.minimum(kinds, len(labels) - 1), list(zip(labels, shades, strict=False))


def _counted_losses(lost: np.ndarray, motion: Motion) -> Classes:
    """From the most survivors to the fewest."""
    total = lost.shape[-1]
    losses, kinds = np.unique(lost.sum(axis=-1), return_inverse=True)
    shades = LOSS_COLOURS[motion]
    if motion is Motion.steady and len(losses) > 1:
        shades = _ramp(min(len(losses), _MAX_COUNTS))
    groups = np.array_split(total - losses, min(len(losses), len(shades)))
    spans = [f"{group[-1]} to {group[0]}" if len(group) > 1 else group[0] for group in groups]
    labels = [f"{span} of {total} species left" for span in spans]
    place = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return place[kinds], list(zip(labels, shades, strict=False))


def _ramp(count: int) -> list[str]:
    """Blues from light to dark. The explorer's server uses this, and does not load matplotlib."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in _STEADY_RAMP])
    places = np.linspace(0, len(stops) - 1, count)
    shades = np.transpose([np.interp(places, range(len(stops)), channel) for channel in stops.T])
    return ["#" + shade.round().astype(np.uint8).tobytes().hex().upper() for shade in shades]


def _loss_label(species: Sequence[str], lost: np.ndarray) -> str:
    names = [name for name, gone in zip(species, lost, strict=True) if gone]
    if not names:
        return "extinction"
    listed = names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
    return f"{listed} extinct"
