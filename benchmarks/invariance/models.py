"""Food chains of every kind and mix of kinds, with terms that are drawn at random."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

KINDS = ("planar", "flow", "seasons", "map", "stages", "delay", "delay and seasons")
RESPONSES = (
    "{a} * {prey}",
    "{a} * {prey} / ({h} + {prey})",
    "{a} * (1 - m) * {prey} / ({h} + (1 - m) * {prey})",
    "{a} * {prey}^{p} / ({h} + {prey}^{p})",
    "{a} * {prey} / ({h} + {prey} + {w} * {predator})",
    "{a} * (1 - exp(-{prey} / {h}))",
)
"""What one predator eats."""


@dataclass
class Generated:
    equations: dict[str, str] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Of the parameters that differ from cell to cell."""
    discrete: bool = False
    seasonal: bool = False

    def cells(self, count: int, seed: int) -> dict[str, np.ndarray]:
        random = np.random.default_rng(seed)
        ranges = self.ranges | {f"{name}_0": (0.05, 1.5) for name in self.equations}
        return {name: random.uniform(*ends, count) for name, ends in ranges.items()}


def generated(kind: str, seed: int) -> Generated:
    random = np.random.default_rng([seed, KINDS.index(kind)])
    model = Generated(discrete=kind in ("map", "stages"), seasonal="seasons" in kind)
    model.ranges = {"m": (0, 0.8), "r": (0.3, 3), "K": (0.5, 2.5)}
    chain = "xyz" if kind == "flow" else "xy"
    eats = {}
    for i, (prey, predator) in enumerate(pairwise(chain)):
        names = {letter: f"{letter}{i}" for letter in "ahpw"}
        model.ranges |= {names["a"]: (0.5, 2) if i == 0 else (0.1, 1), f"d{i}": (0.05, 0.9 / 2**i)}
        sizes = {"h": random.uniform(0.3, 1.2), "p": random.choice([1, 1.5, 2]), "w": 0.2}
        model.fixed |= {names[letter]: round(float(size), 3) for letter, size in sizes.items()}
        eats[predator] = random.choice(RESPONSES).format(prey=prey, predator=predator, **names)

    growth = "r * (1 - x / K)"
    if model.seasonal:
        growth = "r * (1 + e * sin(2 * pi * t / T) - x / K)"
        model.ranges |= {"e": (0, 0.6), "T": (1, 6)}
        model.ranges["K"] = (0.3, 1.2)  # With more, nearly every cell would be chaotic or a torus.
    if model.discrete:
        model.equations = _generations(growth, eats["y"], staged=kind == "stages")
        return model
    gains = {name: f"{eaten} * {name}" for name, eaten in eats.items()}
    if "delay" in kind:
        model.ranges["tau"] = (0, 0.5 if model.seasonal else 3)
        model.ranges["K"] = (0.2, 0.7) if model.seasonal else (0.5, 4)
        if random.random() < 0.5:
            growth = growth.replace("x / K", "delay(x, tau / 2) / K")
        else:
            gains["y"] = f"delay({gains['y']}, tau)"
    births = {"x": f"x * {growth}"}
    births |= {name: f"{gains[name]} - d{i} * {name}" for i, name in enumerate(chain[1:])}
    for name, predator in zip(chain, [*chain[1:], None], strict=True):
        model.equations[name] = births[name] + (
            f" - {eats[predator]} * {predator}" if predator else ""
        )
    return model


def _generations(growth: str, eaten: str, *, staged: bool) -> dict[str, str]:
    """With stages, the prey takes two years to mature, and its two cohorts compete."""
    predator = f"y * exp({eaten} - d0)"
    offspring = f"x * exp({growth} - {eaten} * y / (0.2 + x))"
    if not staged:
        return {"x": offspring, "y": predator}
    return {"x": "0.8 * z * exp(-m * x)", "y": predator, "z": f"{offspring} * exp(-0.3 * z)"}
