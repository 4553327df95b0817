"""What the elements' means and deviations along the track tell before any model is learnt."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.moments import Moments

_AROUND = 9  # elements
_ODD = 5.0  # spreads
_ODD_ON_A_ROAD = 0.15  # and, in such a column, this share of the signal
_GROSS = 8.0  # spreads, and that share of the signal, for an offset that is no fixed pattern
_ROAD_FROM = 4.0  # spreads, in a quarter of the bands or more


def odd_profiles(frames: Array, untrusted: Array) -> Array:
    """Tell which elements' mean or deviation suits neither their band nor their column.

    A covariance that included a cluster of faults would learn them as one more material.
    """
    moments = Moments.of(frames)
    size = robust.median(np.where(moments.deviation > 0, moments.deviation, np.nan), keepdims=True)
    mean, odd = moments.mean, np.zeros(untrusted.shape, bool)
    least = _ODD_ON_A_ROAD * lines_on_ground(mean)
    for plane, floor in (
        (mean, least * np.abs(robust.divide(mean, size))),
        (moments.deviation, least),
    ):
        apart, usual = _down(_across(np.where(untrusted, np.nan, robust.divide(plane, size))))
        odd |= np.abs(apart) > np.fmax(_ODD * usual, floor)
    return odd


def gross_offsets(mean: Array) -> Array:
    """Return the sign of each element's offset where it is far beyond the fixed pattern, else 0."""
    across = _across(mean)
    apart, usual = _down(across)
    least = np.fmax(_GROSS * usual, _ODD_ON_A_ROAD * np.abs(mean - across))
    return np.where(np.minimum(np.abs(apart), np.abs(across)) > least, np.sign(apart), 0)


def lines_on_ground(means: Array) -> Array:
    """Tell which columns of a (row, column) plane stand out in too many bands for faults."""
    apart = np.abs(_across(means))
    usual = robust.MAD_TO_SIGMA * robust.median(np.where(apart > 0, apart, np.nan), keepdims=True)
    return (apart > _ROAD_FROM * usual).mean(0) > 0.25


def _across(plane: Array) -> Array:
    return plane - robust.local_median(plane, 1, _AROUND)


def _down(across: Array) -> tuple[Array, Array]:
    """Take out what the bands around share too. Also return the spread of what is left."""
    apart = across - robust.local_median(across, _AROUND, 1, centre=False)
    usual = np.fmax(robust.sigma(apart, keepdims=True), robust.sigma(apart, 0, keepdims=True))
    return apart, usual
