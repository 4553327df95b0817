"""Scores for every sample of a run of frames, and the search for restless elements among them."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..stats.blas import matmul
from . import gaussian
from .bands import LARGEST, SceneModel
from .residuals import Departures

_CACHED = 1 << 19  # samples treated at a time
_BATCH = 2  # such parts for one thread
_TAIL = 2.5  # sigma; an element is suspect by the squares of what its samples exceed this by
_ROUNDS = 6
_MOST_SUSPECTS = 0.3  # share of a column, beyond the elements that were doubted before
_FAMILIAR = 5.0  # deviations from the mean spectrum, beyond which the model is trusted less


class _Plan(NamedTuple):
    """How some columns' scores are freed of their suspects, which are `left_out`.

    For products g of spectra and the precision, the scores are (g - g[left_out] @ mixing) * factor.
    """

    left_out: Array
    mixing: Array
    factor: Array
    sigma: Array
    shares: Array  # of each band in a pixel's scale


class Screen:
    """Scores frames without relying on the `untrusted` or `doubted` (row, column) elements, nor on
    any that prove restless. So one band's blink does not leak into the others' scores.
    """

    def __init__(self, model: SceneModel, untrusted: Array, doubted: Array) -> None:
        self._model = model
        self._missing = untrusted[model.bands].T
        self._suspects = self._missing | doubted[model.bands].T
        self._missing_elements = np.flatnonzero(self._missing.T)
        self._gain, self._offset = (plane[model.bands] for plane in model.scaling)
        self._precision = model.precision.astype(np.float32)
        self._diagonal = np.diag(model.precision)
        self._leak = model.precision**2 / np.outer(self._diagonal, self._diagonal)
        self._plans: dict[tuple[int, int], _Plan] = {}

    def __call__(self, frames: Array, each: Mapper = map) -> Departures:
        """Score (frame, row, column) readings. `each` runs the parts of the work."""
        columns, bands = self._suspects.shape
        scores = np.empty((len(frames), columns, bands), np.float32).swapaxes(0, 1)
        scale = np.empty((columns, len(frames)), np.float32)
        suspects, sigma = self._suspects.copy(), np.empty((columns, bands))

        def multiply(parts: list[slice]) -> list[tuple[slice, Array | None]]:
            scratch = np.empty((parts[0].stop - parts[0].start, bands, columns), np.float32)
            return [
                (p, self._multiply(frames[p], scores[:, p], scale[:, p], scratch)) for p in parts
            ]

        def settle(parts: list[slice]) -> None:
            # With no gap between its input and output, numpy 1.24 takes a slow path.
            shape = 2, parts[0].stop - parts[0].start + 1, len(frames), bands
            scratch = np.empty(shape, np.float32)
            for part in parts:
                key = part.start, part.stop
                if key not in self._plans:
                    self._plans[key] = self._plan(suspects[part])
                plan = self._plans[key]
                sigma[part] = self._settle(scores[part], scale[part], suspects[part], plan, scratch)

        found = list(each(multiply, _batches(len(frames), columns * bands)))
        list(each(settle, _batches(columns, len(frames) * bands)))
        for part, gaps in chain.from_iterable(found):
            if gaps is not None:
                scores[:, part][gaps.transpose(2, 0, 1)] = np.nan
        return Departures(self._model, scores, sigma, scale, suspects, self._missing, frames)

    def _multiply(
        self, frames: Array, products: Array, least: Array, scratch: Array
    ) -> Array | None:
        """Write each spectrum times the precision, and its least scale. Return any NaN samples.

        The matrix product also turns each frame, so that a spectrum's values lie together.
        """
        model, values = self._model, scratch[: len(frames)]
        readings = frames if len(model.bands) == frames.shape[1] else frames[:, model.bands]
        with np.errstate(over="ignore", invalid="ignore"):
            np.multiply(readings, self._gain, out=values)
            values += self._offset
            values.reshape(len(values), -1)[:, self._missing_elements] = 0
            squares = np.einsum("ijk,ijk->ki", values, values)
        gaps = None
        if not squares.max() < LARGEST**2:
            gaps = np.isnan(values)
            np.clip(values, -LARGEST, LARGEST, out=values)
            gaussian.complete(model.precision, values.transpose(2, 1, 0), self._suspects)
            np.nan_to_num(values, copy=False)
            squares = np.einsum("ijk,ijk->ki", values, values)
        matmul(values.transpose(0, 2, 1), self._precision, out=products.swapaxes(0, 1))
        least[...] = np.maximum(np.sqrt(squares / len(model.bands)) / _FAMILIAR, 1)
        return gaps

    def _settle(
        self, products: Array, scale: Array, suspects: Array, plan: _Plan, scratch: Array
    ) -> Array:
        """Turn some columns' products into scores, adding to their suspects. Return sigma."""
        scores, sizes = scratch[:, : len(products)]
        least, sigma = scale.copy(), plan.sigma.copy()
        restless = _score(products, least, plan, scores, sizes, scale)
        room = _MOST_SUSPECTS * (~suspects).sum(1)
        columns = np.arange(len(products))
        for _ in range(_ROUNDS):
            restless[suspects[columns] | (room[columns, None] < 1)] = 0
            unsettled = np.flatnonzero(restless.max(1) > 1)
            if not unsettled.size:
                break
            columns = columns[unsettled]
            for column, own in zip(columns, restless[unsettled]):
                found = self._culprits(own)[: int(room[column])]
                suspects[column, found] = True
                room[column] -= len(found)
            plan, again, scaled = self._plan(suspects[columns]), scores[columns], scale[columns]
            restless = _score(
                products[columns], least[columns], plan, again, sizes[: len(again)], scaled
            )
            scores[columns], scale[columns], sigma[columns] = again, scaled, plan.sigma
        products[...] = scores
        return sigma

    def _culprits(self, restless: Array) -> Array:
        """Return the restless bands that are no echo of a more restless one, the worst first."""
        found = np.flatnonzero(restless > 1)
        if len(found) == 1:
            return found
        found = found[np.argsort(-restless[found])]
        echo = np.triu(self._leak[np.ix_(found, found)] * restless[found, None], 1).max(0)
        return found[restless[found] > 4 * echo]

    def _plan(self, suspects: Array) -> _Plan:
        counts = suspects.sum(1, keepdims=True)
        width = max(int(counts.max()), 2)
        left_out = np.argsort(~suspects, 1, kind="stable")[:, :width]
        real = np.arange(width) < counts  # the rest pads the columns to one width
        column, place = np.arange(len(suspects))[:, None, None], np.arange(width)[:, None]
        rows = self._model.precision[left_out] * real[..., None]
        own = column, place, left_out[:, None]
        covariance = np.linalg.inv(rows[own] * real[:, None] + np.eye(width) * ~real[:, None])
        mixing = covariance @ rows
        remainder = self._diagonal - np.einsum("ijk,ijk->ik", rows, mixing)
        deviation = np.sqrt(np.maximum(remainder, 1e-9 * self._diagonal))
        sigma = 1 / deviation
        sigma[suspects] = deviation[suspects] = np.sqrt(np.einsum("ijj->ij", covariance)[real])
        mixing[own] -= covariance * real[:, None]
        # The mean size of pure noise, 0.8, stays a little under 1.
        shares = 1.15 * ~suspects / np.maximum(suspects.shape[1] - counts, 1)
        unit = self._model.unit
        factor = (1 / (deviation * unit)).astype(np.float32)
        return _Plan(left_out, mixing.astype(np.float32), factor, sigma * unit, shares.astype("f4"))


def _batches(count: int, size: int) -> list[list[slice]]:
    """Split `count` items of `size` samples into parts that fit the cache, in batches of parts."""
    step = 1 << max(_CACHED // size, 1).bit_length() - 1
    parts = [slice(first, first + step) for first in range(0, count, step)]
    return [parts[first : first + _BATCH] for first in range(0, len(parts), _BATCH)]


def _score(
    products: Array, least: Array, plan: _Plan, scores: Array, sizes: Array, scale: Array
) -> Array:
    """Write (column, frame, band) `scores` and the pixels' `scale`. Return the restlessness."""
    chosen = products[np.arange(len(products))[:, None], :, plan.left_out]
    matmul(chosen.swapaxes(1, 2), plan.mixing, out=scores)
    np.subtract(products, scores, out=scores)
    scores *= plan.factor[:, None]
    np.abs(scores, out=sizes)
    np.maximum(matmul(sizes, plan.shares[..., None])[..., 0], least, out=scale)
    return restlessness(sizes, scale)


def restlessness(sizes: Array, scale: Array) -> Array:
    """Measure the (column, frame, band) sizes of scores, which are overwritten.

    About 1 good element in 500 passes 1.
    """
    sizes -= (_TAIL * scale)[..., None]
    # numpy compares with an array several times as fast as with a number.
    np.maximum(sizes, np.zeros(sizes.shape[1:], sizes.dtype), out=sizes)
    sizes *= sizes
    return matmul(1 / np.square(scale[:, None]), sizes)[:, 0] / (7 + 0.02 * sizes.shape[1])
