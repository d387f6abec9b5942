"""The kinds of bifurcation. Each is one object, with its test function, its name and its mark.

                          eigenvalues λ       multipliers μ
    fold, branch point    ∏ λi                ∏ (μi - 1)
    period doubling                           ∏ (μi + 1)
    Hopf, torus           λi + λj             μi μj - 1       of the pair that is nearest to that
    invasion              the largest growth across the face
    Turing                the highest peak of the dispersion relation

A test function is zero on its bifurcation, and is what a curve of them is followed by. Hopf's is
also zero at a neutral saddle, where the two eigenvalues are real and nothing bifurcates.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .criticality import DEGENERATE, lyapunov_coefficient
from .points import Points
from .problems import Problem

Test = Callable[[Problem, Points], np.ndarray]

_INK, _RED, _BLUE, _PURPLE = "#222222", "#E8002D", "#1238C8", "#7B1FA2"
_DASHED, _DOTTED = (0, (4, 2)), (0, (1.2, 1.2))


class Passing(NamedTuple):
    """How an eigenvalue or multiplier passes from stable to unstable."""

    value: complex
    is_multiplier: bool
    direction: Literal["within", "invasion", "space"]
    """Whether it is of the species that are present, of an absent one, or of a spatial pattern."""
    on_threshold: bool
    """Whether it jumps across, as an equilibrium meets a threshold of the state."""
    turns: bool
    """Whether the branch turns back in the parameter."""
    steady: bool
    """Whether the state that bifurcates stands still."""

    @property
    def is_within(self) -> bool:
        return self.direction == "within" and not self.on_threshold

    @property
    def rotates(self) -> bool:
        return self.is_within and abs(self.value.imag) > 1e-6 * abs(self.value)

    @property
    def flips(self) -> bool:
        return self.is_within and not self.rotates and self.is_multiplier and self.value.real < 0

    @property
    def stands(self) -> bool:
        """Whether it is an eigenvalue of 0 or a multiplier of 1, within the face."""
        return self.is_within and not (self.rotates or self.flips)


@dataclass(frozen=True)
class Degeneracy:
    """A point of codimension 2, which lies on a curve of bifurcations."""

    name: str
    """In tables."""
    label: str = field(compare=False)
    """In pictures."""
    mark: str = field(compare=False)
    marker: str = field(compare=False)
    """As matplotlib names it."""
    test: Callable[[Problem, Points, Points], np.ndarray] = field(compare=False)
    """Of some points, given a point shortly before each on the curve."""
    noise: float = field(default=0.0, compare=False)
    """A smaller value of the test function has no sign."""
    critical: int = field(default=2, compare=False)
    """How many eigenvalues are neutral there."""


@dataclass(frozen=True)
class Bifurcation:
    """Two objects with one name are the same kind, found in different ways."""

    name: str
    """In tables."""
    label: str = field(compare=False)
    """In pictures."""
    mark: str = field(compare=False)
    colour: str = field(compare=False)
    dashes: Any = field(default="-", compare=False)
    befalls: Callable[[Passing], bool] = field(default=lambda _: False, compare=False)
    test: Test | None = field(default=None, compare=False)
    critical: int = field(default=1, compare=False)
    """How many eigenvalues within the face are neutral there."""
    oscillation: Callable[[Problem, Points], np.ndarray] | None = field(default=None, compare=False)
    """If an oscillation is born there, the eigenvalue that it grows from."""
    degeneracies: tuple[Degeneracy, ...] = field(default=(), compare=False)
    branches_cross: bool = field(default=False, compare=False)
    """Whether two branches cross within the face, which makes its equations singular."""

    @property
    def is_invasion(self) -> bool:
        """Whether an absent species becomes able to grow there."""
        return self.test is Problem.invasion

    def lyapunov_coefficient(self, problem: Problem, points: Points) -> np.ndarray:
        if self.oscillation is None:
            return np.full(len(points), np.nan)
        return lyapunov_coefficient(problem, points, self.oscillation(problem, points))


def criticality(coefficient: float) -> str:
    """The word for a first Lyapunov coefficient. There is none if it is degenerate or unknown."""
    if not abs(coefficient) > DEGENERATE:
        return ""
    return "subcritical" if coefficient > 0 else "supercritical"


@np.errstate(all="ignore")
def fold_test(problem: Problem, points: Points) -> np.ndarray:
    return np.linalg.det(problem.matrix(points) - (problem.returns > 0) * np.eye(problem.size))


@np.errstate(all="ignore")
def _flip_test(problem: Problem, points: Points) -> np.ndarray:
    return np.linalg.det(problem.matrix(points) + np.eye(problem.size))


def _pair_test(problem: Problem, points: Points) -> np.ndarray:
    first, second = _neutral_pair(problem, points)
    return np.real(first * second - 1 if problem.returns else first + second)


@np.errstate(all="ignore")
def _neutral_pair(problem: Problem, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Among the conjugate pairs and the pairs of real eigenvalues, the one nearest to neutral."""
    spectrum = problem.spectrum(points)
    first, second = (spectrum[:, i] for i in np.triu_indices(spectrum.shape[1], 1))
    if problem.returns:
        gaps = np.abs(first * second - 1)
    else:  # Both may vanish together, as they do at a Bogdanov-Takens point.
        floor = 0.01 * np.abs(problem.matrix(points)).max(axis=(1, 2))[:, None]
        gaps = np.abs(first + second) / (np.abs(first) + np.abs(second) + floor)
    paired = (first == second.conj()) | ((np.imag(first) == 0) & (np.imag(second) == 0))
    nearest = np.arange(len(points)), np.where(paired, gaps, np.inf).argmin(axis=1)
    return first[nearest], second[nearest]


def _rotation(problem: Problem, points: Points) -> np.ndarray:
    """The upper member of the neutral pair, or NaN at a neutral saddle."""
    first = _neutral_pair(problem, points)[0]
    return np.where(np.imag(first) > 0, first, np.nan)


def _alternation(problem: Problem, points: Points) -> np.ndarray:
    return np.full(len(points), -1 + 0j)


def _frequency_squared(problem: Problem, points: Points, before: Points) -> np.ndarray:
    return np.real(np.multiply(*_neutral_pair(problem, points)))


def _second_eigenvalue(problem: Problem, points: Points, before: Points) -> np.ndarray:
    """On a fold, the sum of the two smallest. Where they meet, neither is smooth alone."""
    spectrum = problem.spectrum(points)
    if problem.returns or spectrum.shape[1] < 2:
        return np.full(len(points), np.nan)
    total = np.take_along_axis(spectrum, np.abs(spectrum).argsort(axis=1)[:, :2], 1).sum(axis=1)
    return np.copysign(np.abs(total), np.real(total))


def _progress(problem: Problem, points: Points, before: Points) -> np.ndarray:
    """How fast the parameters move on. At a cusp they stop, and go back the way that they came."""
    heading = before.tangent[:, -2:] / np.linalg.norm(before.tangent[:, -2:], axis=1)[:, None]
    return np.sum(points.tangent[:, -2:] * heading, axis=1)


def _hopf_coefficient(problem: Problem, points: Points, before: Points) -> np.ndarray:
    return HOPF.lyapunov_coefficient(problem, points)


BOGDANOV_TAKENS = Degeneracy("bogdanov_takens", "Bogdanov-Takens", "BT", "s", _frequency_squared)
CUSP = Degeneracy("cusp", "cusp", "CP", "^", _progress, noise=1e-4, critical=1)
GENERALIZED_HOPF = Degeneracy(
    "generalized_hopf", "generalized Hopf", "GH", "D", _hopf_coefficient, noise=DEGENERATE
)

HOPF = Bifurcation(
    "hopf",
    "Hopf",
    "H",
    _INK,
    befalls=lambda passing: passing.rotates and not passing.is_multiplier,
    test=_pair_test,
    critical=2,
    oscillation=_rotation,
    degeneracies=(BOGDANOV_TAKENS, GENERALIZED_HOPF),
)
TRANSCRITICAL = Bifurcation(
    "transcritical",
    "transcritical",
    "T",
    _INK,
    _DASHED,
    befalls=lambda passing: passing.direction == "invasion",
    test=Problem.invasion,
    critical=0,
)
BRANCH_POINT = replace(
    TRANSCRITICAL,
    befalls=lambda passing: passing.stands and not passing.turns,
    test=fold_test,
    critical=1,
    branches_cross=True,
)
FOLD = Bifurcation(
    "fold",
    "fold",
    "F",
    _RED,
    befalls=lambda passing: passing.stands and passing.turns and passing.steady,
    test=fold_test,
    degeneracies=(replace(BOGDANOV_TAKENS, test=_second_eigenvalue), CUSP),
)
CYCLE_FOLD = Bifurcation(
    "cycle_fold",
    "fold of cycles",
    "FC",
    _RED,
    _DASHED,
    befalls=lambda passing: passing.stands and passing.turns and not passing.steady,
    test=fold_test,
    degeneracies=(CUSP,),
)
PERIOD_DOUBLING = Bifurcation(
    "period_doubling",
    "period doubling",
    "PD",
    _BLUE,
    befalls=lambda passing: passing.flips,
    test=_flip_test,
    oscillation=_alternation,
)
TORUS = Bifurcation(
    "torus",
    "torus",
    "NS",
    _PURPLE,
    befalls=lambda passing: passing.rotates and passing.is_multiplier,
    test=_pair_test,
    critical=2,
    oscillation=_rotation,
)
TURING = Bifurcation(
    "turing",
    "Turing",
    "TU",
    _PURPLE,
    befalls=lambda passing: passing.direction == "space",
    test=Problem.turing,
    critical=0,
)
BOUNDARY_EQUILIBRIUM = Bifurcation(
    "boundary_equilibrium",
    "boundary equilibrium",
    "BE",
    _INK,
    _DOTTED,
    befalls=lambda passing: passing.direction == "within" and passing.on_threshold,
)
HOMOCLINIC = Bifurcation("homoclinic", "homoclinic", "HC", _BLUE)
"""No eigenvalue shows it: see `homoclinic`."""
GLOBAL = Bifurcation("global", "basin edge or global", "G", _RED, _DOTTED)
"""Any other change. Bisection cannot tell a cycle's end from the start's leaving its basin."""
BASIN_EDGE = replace(GLOBAL, label="basin edge", mark="B")
"""Along a start the equations stay the same, so nothing else can change the regime."""

LOCAL = (
    HOPF,
    TRANSCRITICAL,
    BRANCH_POINT,
    FOLD,
    CYCLE_FOLD,
    PERIOD_DOUBLING,
    TORUS,
    TURING,
    BOUNDARY_EQUILIBRIUM,
)


def bifurcation_of(passing: Passing) -> Bifurcation:
    return next(kind for kind in LOCAL if kind.befalls(passing))
