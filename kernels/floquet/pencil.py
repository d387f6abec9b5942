"""The leading eigenvalue of a linear map, from a few successive images of one vector.

This is the matrix pencil method (Hua and Sarkar 1990), which is a Krylov method that needs only
some components of each vector. Differences are taken first. That removes every eigenvalue of
exactly 1, such as a conserved total gives.

It misses an eigenvalue so near to 1 that its part in the differences is under the noise.
"""

import numpy as np

_DEPTH = 3
"""Successive differences are stacked in threes, so that even one component can show three modes."""


def leading_eigenvalue(samples: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`samples` is [cells, images, components], and `noise` is its error in each cell.

    Of a complex pair, the upper is given. The result is 0 where the differences are all noise.
    """
    differences = np.nan_to_num(np.diff(samples, axis=1), posinf=0, neginf=0)
    count = differences.shape[1] - _DEPTH + 1
    stacked = np.concatenate([differences[:, k : k + count] for k in range(_DEPTH)], axis=2)
    before, after = stacked[:, :-1], stacked[:, 1:]
    left, singular, right = np.linalg.svd(before, full_matrices=False)
    kept = singular > noise[:, None]
    # The map within the span of the kept directions, each of which is a row of `right`.
    inverse = left.swapaxes(1, 2) * (kept / np.where(kept, singular, 1))[:, :, None]
    values = np.linalg.eigvals(inverse @ after @ right.swapaxes(1, 2) * kept[:, None])
    leading = np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], axis=1)[:, 0]
    return leading.real + 1j * np.abs(leading.imag)
