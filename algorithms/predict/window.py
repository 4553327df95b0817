"""What an element of a staring array should read, from the others in a small window.

Opposite neighbours give a quick prediction, to screen whole frames. Kriging from the 5 by 5
window gives the best linear one. The places of a window are counted row by row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust

SIZE, CENTRE = 25, 12
DOWN, ACROSS = (offset.ravel() for offset in np.mgrid[-2:3, -2:3])
EDGES = np.flatnonzero(DOWN**2 + ACROSS**2 == 1)
RIM = np.flatnonzero(np.maximum(abs(DOWN), abs(ACROSS)) == 2)
PLANES = np.stack([np.ones(SIZE), DOWN, ACROSS], 1)

_PRIOR_WINDOWS = 30  # the weight of white noise in a covariance


def window_indices(plane: tuple[int, ...], elements: Array) -> tuple[Array, Array]:
    """Return the flat indices of the 5x5 windows around `elements`, and which lie in the plane."""
    rows, columns = np.divmod(elements, plane[1])
    rows, columns = rows[:, None] + DOWN, columns[:, None] + ACROSS
    inside = (rows >= 0) & (rows < plane[0]) & (columns >= 0) & (columns < plane[1])
    return np.where(inside, rows * plane[1] + columns, elements[:, None]), inside


def cut(padded: Array, elements: Array, radius: int) -> Array:
    """Return (element, row, column) windows from a frame that has a margin of `radius`."""
    width, side = padded.shape[1], np.arange(2 * radius + 1)
    corner = elements + elements // (width - 2 * radius) * 2 * radius
    return padded.take(corner[:, None, None] + (side[:, None] * width + side))


def box_count(marked: Array) -> Array:
    """Count the marked elements in the 3x3 window around each element."""
    padded = np.pad(marked, 1).view(np.uint8)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]


def shifted(frames: Array) -> list[Array]:
    """Return the frames as seen from each of the nine places of a 3x3 window, NaN outside."""
    padded = np.pad(frames, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    _, rows, columns = frames.shape
    return [padded[:, y : y + rows, x : x + columns] for y in range(3) for x in range(3)]


def opposite_means(places: Array | list[Array]) -> list[Array]:
    """Return the means of the four opposite pairs among nine `places`. They ignore slopes."""
    return [(places[at] + places[8 - at]) / 2 for at in range(4)]


def spatial_noise(plane: Array, samples: int = 4000) -> float:
    """Return the robust sigma of a plane's finest detail, along its rougher axis."""
    step = int(np.sqrt(plane.size / samples)) | 1  # odd, to meet all the readout channels
    sizes = [0.0]
    for lines in (plane[::step], plane.T[::step]):
        if lines.shape[1] > 2:
            middle = lines[:, 1:-1:step]
            bends = (lines[:, :-2:step] - middle) + (lines[:, 2::step] - middle)
            sizes.append(float(robust.sigma(bends.ravel(), centre=0)))
    return float(np.fmax.reduce(sizes)) / 6**0.5


def window_covariance(examples: Array, noise: float, least_noise: float) -> Array:
    """Learn a window's covariance from (window, 25) examples and a guess at their noise.

    The level and the slopes may be anything, so that every prediction follows them.
    """

    def with_planes(covariance: Array) -> Array:
        return covariance + 1e3 * np.trace(covariance) * PLANES @ PLANES.T

    examples = examples[np.isfinite(examples).all(1)].astype(np.float64)
    examples = (examples - examples.mean(1, keepdims=True)) / noise
    covariance = np.eye(SIZE)
    for _ in range(3 if len(examples) else 0):
        # Windows that hold a target or an unknown fault are left out.
        distance = (examples @ np.linalg.inv(with_planes(covariance)) * examples).sum(1)
        kept = examples[distance <= 3 * np.median(distance)]
        covariance = kept.T @ kept + _PRIOR_WINDOWS * np.eye(SIZE)
        covariance = (covariance + covariance[::-1, ::-1]) / (2 * (len(kept) + _PRIOR_WINDOWS))
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, max((least_noise / noise) ** 2, 1e-7 * values[-1]))
    return with_planes(vectors * values @ vectors.T) * noise**2


def most_detailed(examples: Array) -> Array:
    """Return the eighth of the (window, 25) examples that a plane fits worst."""
    detail = (examples - examples @ PLANES @ np.linalg.pinv(PLANES)).std(1)
    return examples[np.argsort(-detail)[: len(detail) // 8]]


class Kriging(NamedTuple):
    """For each window, the (25,) `weights` that predict its centre with the standard `error`.

    The (25, 25) `whiten` makes the usable readings independent and of unit variance, and `freedom`
    of the results carry information. Windows of one `pattern` have the same usable places.
    """

    weights: Array
    error: Array
    whiten: Array
    freedom: Array
    pattern: Array

    @classmethod
    def of(cls, covariance: Array, usable: Array) -> Kriging:
        """Condition the centre on the (window, 25) `usable` places, which do not include it."""
        _, first, pattern = np.unique(usable @ (1 << np.arange(SIZE)), True, True)
        used = usable[first]
        ring = np.where(used[:, None] & used[..., None], covariance, np.eye(SIZE) * covariance)
        whiten = np.linalg.inv(np.linalg.cholesky(ring)) * used[:, None]
        cross = whiten @ covariance[CENTRE]
        weights = np.einsum("wp,wpq->wq", cross, whiten)
        error = np.sqrt(covariance[CENTRE, CENTRE] - (cross**2).sum(1))
        parts = weights, error, whiten, np.maximum(used.sum(1) - PLANES.shape[1], 1)
        return cls._make([*(part.astype(np.float32)[pattern] for part in parts), pattern])
