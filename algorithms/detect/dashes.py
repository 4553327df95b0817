"""Cells that line up, as the dashes of a blinker's trace do and scattered points do not.

A direction is a complex number whose angle is twice its own, so that opposite ones are equal.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import csgraph, ndimage, sparse, spatial
from ..stats.cells import Cells, near, square
from .blinks import LASTING

_REACH = 32  # cells, within which a track is about straight
_TURNS = np.pi * np.arange(96) / 96  # so that no cell within reach lies between two strips
_HALF_WIDTH = 0.501  # cells; a distance of just a half must not depend on rounding
_LINED = 6  # cells in a strip, beyond twice the mean of all directions: two more blurred points
_DASH = 1.2  # cells squared, the variance along a piece less that across; four cells have 1.25
_SLIM = 0.2  # cells squared, the variance across it; a blur of half a cell gives 0.25 or more
_NEAR = 5  # cells, which give a cell its own direction
_TURNED = np.radians(40)  # more than a track winds, and its staircase of cells strays


def line_labels(at: Cells, heights: Array, strong: Array, shape: tuple[int, ...]) -> Array:
    """Give each of some cells of an image the number of its line.

    Cells that touch make a piece. Parallel dashes that are `strong` make a line together, if they
    belong to no long one.
    """
    image, cells = np.zeros(shape, bool), at[0] + 1j * at[1]
    image[at] = True
    piece = ndimage.label(image, np.ones((3, 3)))[0][at] - 1
    middles = _means(cells, piece, heights)
    squares = (cells - middles[piece]) ** 2
    direction = _means(squares, piece, heights)
    across = (_means(np.abs(squares), piece, heights).real - np.abs(direction)) / 2
    dashes = (np.abs(direction) > _DASH) & (across < _SLIM) & (np.bincount(piece, strong) > 0)
    line = _joined(cells, piece, middles, dashes)
    dashes &= np.bincount(line[piece])[line] < LASTING
    line[np.isin(line, line[dashes & ~_is_turned(direction, direction[dashes].sum())])] = len(line)
    return np.asarray(line[piece])


def is_across(at: Cells, heights: Array, shape: tuple[int, ...]) -> Array:
    """Tell which cells of a line leave its main direction, as those of a crossing road do."""
    image, offsets = np.zeros(shape, np.float32), square(_NEAR)
    image[at], steps = 1, offsets @ [1, 1j]
    directions = np.exp(2j * np.angle(steps)) * (np.abs(steps) >= 2) * (np.abs(steps) <= _NEAR)
    own = np.nan_to_num(near(image, at, offsets)) @ directions
    return np.asarray((np.abs(own) > _NEAR) & _is_turned(own, own @ heights**2))


def _joined(cells: Array, piece: Array, middles: Array, dashes: Array) -> Array:
    """Number the pieces that line up. A strip is turned about each one's middle, and if one
    direction holds far more cells than the others, all pieces in that strip are joined. One of
    the `dashes` has its direction anyway.
    """
    tree, joined = spatial.cKDTree(np.c_[cells.real, cells.imag]), [np.empty((2, 0), int)]
    for own, close in enumerate(tree.query_ball_point(np.c_[middles.real, middles.imag], _REACH)):
        if len(close) <= _LINED:
            continue
        across = np.multiply.outer(cells[close] - middles[own], np.exp(-1j * _TURNS)).imag
        strips = np.abs(across) < _HALF_WIDTH
        counts = np.count_nonzero(strips, axis=0)
        if dashes[own] or counts.max() >= 2 * counts.mean() + _LINED:
            others = np.unique(piece[close][strips[:, counts == counts.max()].any(1)])
            joined.append(np.array([np.full(len(others), own), others]))
    pairs = np.hstack(joined)
    links = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (len(middles),) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def _means(values: Array, piece: Array, weights: Array) -> Array:
    real, imaginary = (np.bincount(piece, each * weights) for each in (values.real, values.imag))
    return np.asarray((real + 1j * imaginary) / np.bincount(piece, weights))


def _is_turned(directions: Array, main: complex) -> Array:
    return np.asarray(np.abs(np.angle(directions * np.conj(main))) > 2 * _TURNED)
