"""Marks along an axis that never overlap."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

LETTER_POINTS = 6.6
"""The width of a capital letter in a mark, with some to spare."""


def draw_marks(ax: Axes, marks: Sequence[tuple[float, str]], points: float) -> None:
    """A tick above the Axes, which is at least so many `points` wide, for each position and mark.

    Marks that would touch are gathered under one label, such as "PD×3".
    """
    top = ax.secondary_xaxis("top")
    to_share = ax.transData + ax.transAxes.inverted()
    groups = [
        [(float(to_share.transform((at, 0))[0]) * points, at, mark)] for at, mark in sorted(marks)
    ]

    def label(group: list[tuple[float, float, str]]) -> str:
        counts = Counter(mark for *_, mark in group)
        return " ".join(mark + (f"×{count}" if count > 1 else "") for mark, count in counts.items())

    def middle(group: list[tuple[float, float, str]]) -> tuple[float, float, str]:
        return group[(len(group) - 1) // 2]

    def touching() -> Iterator[tuple[float, int]]:
        for index, (left, right) in enumerate(itertools.pairwise(groups)):
            apart = middle(right)[0] - middle(left)[0]
            if apart < LETTER_POINTS * (len(label(left) + label(right)) + 1) / 2:
                yield apart, index

    while closest := min(touching(), default=None):
        index = closest[1]
        groups[index : index + 2] = [groups[index] + groups[index + 1]]
    top.set_ticks([middle(group)[1] for group in groups], [label(group) for group in groups])
    top.set_ticks([at for at, _ in marks], [""] * len(marks), minor=True)
    top.tick_params(which="both", length=3.5, width=0.7)
