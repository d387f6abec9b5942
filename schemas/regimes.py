"""The codes of `regime`, `motion` and `reason`. Cubes store them: never renumber one."""

from enum import IntEnum


class Regime(IntEnum):
    """The fate of the orbit from the given start, as time goes to infinity."""

    pending = 0
    extinction = 1
    coexistence = 2
    cycles = 3
    collapse = 4
    neutral_cycles = 5
    chaos = 6
    unbounded = 7
    undecided = 8
    failed = 9
    quasiperiodic = 10
    heteroclinic = 11


class Motion(IntEnum):
    """What the surviving species do in the long run."""

    none = 0
    steady = 1
    periodic = 2
    quasiperiodic = 3
    chaotic = 4
    heteroclinic = 5


class Reason(IntEnum):
    """The evidence on which a regime was given."""

    pending = 0
    stable_equilibrium = 1
    came_to_rest = 2
    negative_invasion_rate = 3
    finite_time_loss = 4
    below_threshold = 5
    absent_from_start = 6
    return_map_converged = 7
    neighbouring_orbits_closed = 8
    positive_lyapunov_exponent = 9
    passed_ceiling = 10
    out_of_steps = 11
    irregular = 12
    stiff = 13
    history_full = 14
    not_finite = 15
    driven_negative = 16
    invalid_start = 17
    unstable_equilibrium = 18
    on_bifurcation = 19
    endless_drift = 20
    invariant_torus = 21
    lengthening_visits = 22
    algebraic_decline = 23
    mapped_below_zero = 24
    growing_swings = 25
    inconsistent = 26
    pseudo_equilibrium = 27
    sliding_on_two_surfaces = 28


EXPLANATIONS: dict[Reason, str] = {
    Reason.pending: "Not computed yet.",
    Reason.stable_equilibrium: "The orbit is falling into a stable equilibrium.",
    Reason.came_to_rest: "The orbit has stopped on a continuum of equilibria.",
    Reason.negative_invasion_rate: "The lost species decline even when rare, and cannot come back.",
    Reason.finite_time_loss: "A population reached zero in finite time.",
    Reason.below_threshold: "A population fell below extinction_threshold.",
    Reason.absent_from_start: "A population started at zero and has no inflow.",
    Reason.return_map_converged: "The orbit converges on an attracting periodic orbit.",
    Reason.neighbouring_orbits_closed: "The orbit is closed, and so is a neighbouring one.",
    Reason.positive_lyapunov_exponent: "The largest Lyapunov exponent converged above zero.",
    Reason.passed_ceiling: "A population grew past 1e100.",
    Reason.out_of_steps: "The step budget ran out. Raise solver.max_steps.",
    Reason.irregular: (
        "The orbit does not repeat, and the step budget ran out before it could be told whether "
        "it is chaotic or quasi-periodic. Raise solver.max_steps."
    ),
    Reason.stiff: 'The system is stiff. Set solver.method to "auto" or "implicit".',
    Reason.history_full: "The delay spans more steps than the history holds. Loosen the tolerance.",
    Reason.not_finite: (
        "The equations gave an infinite or undefined value. Look for a division by zero, or a "
        "root or logarithm of a negative number."
    ),
    Reason.driven_negative: "A population was driven below zero. Declare it signed if it may be.",
    Reason.invalid_start: (
        "A start or a delay is negative or undefined, or the forcing period is not positive."
    ),
    Reason.unstable_equilibrium: (
        "The orbit is exactly on an unstable equilibrium or cycle. Move the start."
    ),
    Reason.on_bifurcation: "The cell lies on a bifurcation, to within rounding. Move it a little.",
    Reason.endless_drift: "The orbit is still drifting at a time of 1e280, ever more slowly.",
    Reason.invariant_torus: (
        "The orbit never repeats, its Lyapunov exponent is zero, and its averages converge as fast "
        "as only those on a smooth torus do."
    ),
    Reason.lengthening_visits: "The orbit visits the same saddles in turn, for ever longer times.",
    Reason.algebraic_decline: (
        "The lost species are exactly at their invasion threshold, and decline as a power of time."
    ),
    Reason.mapped_below_zero: (
        "The map sent a population below zero. Declare it signed if it may be, or write its "
        "equation as max(0, ...) if it is then lost."
    ),
    Reason.growing_swings: "The swings are growing, and nothing up to a size of 1e100 stops them.",
    Reason.inconsistent: (
        "A verdict was reached, but its own values contradicted it, so it was not stored. Try a "
        "tighter solver.tolerance, and please report the cell."
    ),
    Reason.pseudo_equilibrium: (
        "The orbit comes to rest on a threshold, where the rates on its two sides balance."
    ),
    Reason.sliding_on_two_surfaces: (
        "The orbit is held on two thresholds at once, where Filippov's rule does not say how it "
        "moves. Make one of them a steep, smooth step, as with tanh."
    ),
}
