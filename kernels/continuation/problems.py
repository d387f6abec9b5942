"""An equilibrium or a cycle as the root of a system of equations, while parameters vary.

    an equilibrium of a flow      f(z) = 0
    a cycle of a flow             φ(z, T) - z = 0, and w f(z) = 0 to start it at a minimum of w z
    a cycle of a forced flow      φ(z, k forcing periods) - z = 0
    a cycle of a map              F^k(z) - z = 0

The unknowns y are asinh(z) for the variables that are present, then log T if it is unknown, then
the positions of the parameters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..stability.dispersion import diffusion_matrices, highest_peak
from ..vector_field.marks import VANISHED, gone
from .frames import Frame
from .points import Points, differenced
from .spectra import Linear
from .system import Passage, System

_DIFFERENCE = 1e-7
"""The step by which derivatives by the parameters are taken."""
_ACROSS_A_JUMP = 1e-5
"""The step for all of a shot's derivatives if the rates jump where the solver does not look."""
_RESIDUE = 1e-40
"""A rate below this is what the trace of an absent population leaves of an exact zero."""
_RARE = -60.0
"""A logarithm at which absent populations are tried, to see whether their ratios matter."""
_RAREST = -140.0
"""Each in turn has this one instead."""
_SAME_POINT = 1e-4
"""An orbit that comes this near to its start has closed. A new cycle is a hundred times larger."""

Values = Callable[[np.ndarray, np.ndarray], Mapping[str, Any]]
"""Every parameter, given each point's line, by number, and its positions as [points, axes]."""


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    frame: Frame
    values: Values
    axes: int
    returns: int
    """0 for an equilibrium of a flow, 1 for a cycle of one, and otherwise the k above."""

    @property
    def size(self) -> int:
        return int(self.frame.present.sum())

    @property
    def free_period(self) -> bool:
        return self.returns > 0 and not self.system.stroboscopic

    @property
    def is_base(self) -> bool:
        """Whether the roots are equilibria, or what stands for them: orbits with k = 1."""
        return self.returns == self.system.stroboscopic

    @property
    def integrates(self) -> bool:
        """Whether the equations have a solver's error in them."""
        return self.returns > 0 and self.system.kind.continuous

    @property
    def may_jump(self) -> bool:
        """Whether a shot may cross a jump that is not located, which its tangents would miss."""
        return self.integrates and self.system.field.hidden_jumps

    @property
    def face(self) -> tuple[bool, ...]:
        return tuple(self.frame.present.tolist())

    @property
    def key(self) -> tuple[tuple[bool, ...], int]:
        return self.face, self.returns

    @property
    def weights(self) -> np.ndarray:
        """w. Its entries differ, so that no symmetry of the model makes w z constant."""
        return np.sqrt(1 + np.arange(self.size))

    def unknowns(self, z: np.ndarray, period: np.ndarray, positions: np.ndarray) -> np.ndarray:
        logarithm = [np.log(period)[:, None]] if self.free_period else []
        return np.hstack([np.arcsinh(z[:, self.frame.present]), *logarithm, positions])

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        z = np.zeros((len(y), len(self.frame.present)))
        z[:, self.frame.present] = np.sinh(y[:, : self.size])
        return z

    def constants(self, y: np.ndarray, line: np.ndarray) -> np.ndarray:
        return self.system.constants(self.values(line, y[:, y.shape[1] - self.axes :]), len(y))

    def __call__(self, y: np.ndarray, line: np.ndarray) -> Points:
        step = _ACROSS_A_JUMP if self.may_jump else _DIFFERENCE
        return differenced(
            self.at_fixed_parameters, y, line, self.axes, step, every_column=self.may_jump
        )

    @np.errstate(all="ignore")
    def at_fixed_parameters(self, y: np.ndarray, line: np.ndarray) -> Points:
        """The points without their derivatives by the parameters, which are left at zero."""
        frame, n, z, constants = self.frame, self.size, self.coordinates(y), self.constants(y, line)
        on, stretch = frame.present, np.cosh(y[:, None, :n])
        jacobian = np.zeros((len(y), n + self.free_period, y.shape[1]))
        velocity, extremes = np.zeros((len(y), n)), (z, z.copy(), frame.densities(z))
        if self.returns:
            shot = self._shoot(frame.state(z), y, constants)
            shot.end[(gone(shot.end) & on).any(axis=1)] = np.nan
            residual, period = (frame.of_state(shot.end) - z)[:, on], shot.time
            jacobian[:, :n, :n] = (shot.monodromy[:, on][:, :, on] - np.eye(n)) * stretch
            extremes = frame.of_state(shot.low), frame.of_state(shot.high), shot.mean
            if self.free_period:
                (rates, local), velocity = (
                    self.field_at(z, constants),
                    (shot.rates / frame.scale)[:, on],
                )
                residual = np.c_[residual, rates @ self.weights]
                jacobian[:, :n, n] = velocity * period[:, None]
                jacobian[:, n:, :n] = (self.weights @ local.present)[:, None] * stretch
        else:
            (residual, local), period = self.field_at(z, constants), np.full(len(y), np.nan)
            jacobian[:, :, :n] = local.undelayed * stretch
        rest = *extremes, period, velocity, np.zeros(len(y), bool), np.zeros(y.shape)
        return Points(y.copy(), line.copy(), residual, jacobian, *rest)

    def field_at(
        self, z: np.ndarray, constants: np.ndarray, past: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, Linear]:
        """A flow's rates within the face, and their derivatives.

        `past` is added to the coordinate that each delay sees.
        """
        on = self.frame.present
        rates, linear = self._linearise(self.frame.state(z, -VANISHED), constants, past)
        return rates[:, on], linear.among(on)

    def matrix(self, points: Points) -> np.ndarray:
        """The Jacobian within the face, with any delay taken as zero, or the monodromy matrix."""
        n = self.size
        stretch = np.cosh(points.y[:, None, :n])
        matrix = points.jacobian[:, :n, :n] / stretch + (self.returns > 0) * np.eye(n)
        if not self.free_period:
            return matrix
        # Projecting along the flow turns the multiplier 1 that every such cycle has into 0.
        with np.errstate(all="ignore"):
            along = points.velocity / np.linalg.norm(points.velocity, axis=1, keepdims=True)
        return matrix - along[:, :, None] @ (along[:, None] @ matrix)

    def spectrum(self, points: Points) -> np.ndarray:
        """The eigenvalues or multipliers within the face, from the least stable to the most."""
        linear = Linear.of(self.matrix(points))
        if self.system.kind.has_history:
            constants = self.constants(points.y, points.line)
            linear = self.field_at(self.coordinates(points.y), constants)[1]
        return self.ordered(linear.eigenvalues())

    def outside(self, points: Points) -> np.ndarray:
        """The same across the face, which says whether the absent species can invade."""
        return self.ordered(self._across(points, -VANISHED).eigenvalues())

    def invasion(self, points: Points) -> np.ndarray:
        """The `growth` of the absent species that grows fastest, or -1 if none is absent."""
        if self.frame.present.all():
            return np.full(len(points), -1.0)
        return self.growth(self.outside(points)[:, 0])

    def turing(self, points: Points) -> np.ndarray:
        """The highest peak of the dispersion relation at k > 0, or -1 if there is none."""
        model, count = self.system.model, len(points)
        if self.returns or not model.diffusion:
            return np.full(count, -1.0)
        values = self.values(points.line, points.y[:, self.size :])
        jacobian = self.system.density_jacobian(points.mean, self.system.constants(values, count))
        rate = highest_peak(jacobian, diffusion_matrices(model, values, count)).rate
        return np.where(np.isinf(rate), np.sign(rate), rate)

    @np.errstate(all="ignore")
    def growth(self, spectrum: np.ndarray) -> np.ndarray:
        """For each eigenvalue or multiplier, a number that is negative if it is stable."""
        return np.log(np.maximum(np.abs(spectrum), 1e-6)) if self.returns else np.real(spectrum)

    @np.errstate(all="ignore")
    def is_smooth_across(self, points: Points) -> np.ndarray:
        """False where a root or a ratio of densities has no derivative at zero."""
        absent, usual = ~self.frame.present, self._across(points, -VANISHED).undelayed
        smooth = np.array(np.isfinite(usual).all(axis=(1, 2)))
        if self.system.field.regular or self.integrates:
            return smooth
        sizes = (np.abs(m).max(axis=(1, 2), initial=0) for m in (usual, self.matrix(points)))
        floor = 1e-6 * np.maximum(*sizes)[:, None, None] + 1e-20
        for rarest in np.eye(len(absent), dtype=bool)[absent]:
            depth = np.where(rarest, _RAREST, _RARE)
            again, depth = self._across(points, depth).undelayed, depth[absent]
            # A rate on the diagonal is the difference of two terms, which may be vast.
            rounding = 1e-10 * np.abs(again).sum(axis=2, keepdims=True) * np.eye(len(depth))
            gaps = np.abs(again * np.exp(depth[:, None] - depth) - usual)
            smooth &= (gaps <= floor + rounding).all(axis=(1, 2))
        return smooth

    def is_doubled(self, points: Points) -> np.ndarray:
        """Whether each cycle is only a shorter one, or an equilibrium, gone round twice."""
        if not (self.free_period or (self.returns and self.returns % 2 == 0)):
            return np.zeros(len(points), dtype=bool)
        z, constants = self.coordinates(points.y), self.constants(points.y, points.line)
        length = points.period if self.free_period else np.full(len(z), self.returns)
        return np.abs(self.along(z, constants, length / 2, 1)[:, 0] - z).max(axis=1) < _SAME_POINT

    def along(
        self, z: np.ndarray, constants: np.ndarray, time: np.ndarray, count: int
    ) -> np.ndarray:
        """The coordinates after each of so many equal parts of a time: [points, parts, species].

        For a map or a forced flow, the time is in iterates or forcing periods.
        """
        u, found = self.frame.state(z), []
        for _ in range(count):
            u = self.system.shoot(u, self.frame.scale, constants, time / count).end
            found.append(self.frame.of_state(u))
        return np.stack(found, axis=1)

    def _shoot(self, u: np.ndarray, y: np.ndarray, constants: np.ndarray) -> Passage:
        length = np.exp(y[:, self.size]) if self.free_period else np.full(len(y), self.returns)
        return self.system.shoot(u, self.frame.scale, constants, length)

    @np.errstate(all="ignore")
    def _linearise(
        self, u: np.ndarray, constants: np.ndarray, past: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, Linear]:
        """In coordinates, for all the variables."""
        system, scale, sources = self.system, self.frame.scale, self.system.field.delayed
        slots = np.hstack([u, u[:, sources] + past * scale[sources]])
        rates, derivative = system.linearise(slots, constants)
        found = rates / scale, derivative * np.r_[scale, scale[sources]] / scale[:, None]
        rates, derivative = (np.where(np.abs(part) < _RESIDUE, 0.0, part) for part in found)
        present, lagged = np.split(derivative, [len(scale)], axis=2)
        return rates, Linear(present, lagged, system.lags(constants), np.eye(len(scale))[sources])

    @np.errstate(all="ignore")
    def _across(self, points: Points, depth: np.ndarray | float) -> Linear:
        """The linear equations of the absent densities, each in units of its own e^depth.

        They follow from the growth of the logarithms, so even a vast multiplier is exact.
        """
        absent, y = ~self.frame.present, points.y
        if not absent.any():
            return Linear.of(np.zeros((len(y), 0, 0)))
        u, constants = self.frame.state(self.coordinates(y), depth), self.constants(y, points.line)
        if not self.returns:
            rates, linear = self._linearise(u, constants)
            own = rates[:, None] * np.eye(len(absent))
            present = linear.present + np.where(np.eye(len(absent), dtype=bool), own, 0.0)
            return linear._replace(present=present).among(absent)
        shot = self._shoot(u, y, constants)
        factors = np.exp(shot.end - u)[:, :, None]
        return Linear.of(np.where(factors == 0, 0.0, factors * shot.monodromy)).among(absent)

    def ordered(self, spectrum: np.ndarray) -> np.ndarray:
        """From the least stable to the most. Of a complex pair, the upper member comes first."""
        leading = np.abs(spectrum) if self.returns else np.real(spectrum)
        return np.take_along_axis(spectrum, np.lexsort((-np.imag(spectrum), -leading)), axis=1)
