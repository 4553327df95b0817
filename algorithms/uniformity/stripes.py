"""The fixed pattern of some bands: each element's offset, gain and curvature.

Values are (column, band, frame). `known` is (column, 1, frame), and tells which spectra count.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from .correction import Correction
from .differences import Differences, Halves
from .pattern import Search, find_offsets, find_term

_DARK = 0.02  # of a band's level: the logarithm flattens out below it
_CONTRAST = 0.15  # of a cube's level: with less, a gain acts much as an offset does


class Stripes(NamedTuple):
    """The `correction`, its (band, column) `lone` stripes, the bands' `noise` and any `period`.

    `likely` is each band's RMS of the offsets that the ground could have made.
    """

    correction: Correction
    lone: Array
    noise: Array
    period: int
    likely: Array


def fit_stripes(values: Array, known: Array, search: Search) -> Stripes:
    """Fit the pattern. If it is mostly one of gains, those are first fitted in the logarithm."""
    stripes, mostly_gains = _polynomials(values, known, search)
    if not mostly_gains:
        return stripes
    floor = np.square(_DARK * stripes.correction.level, dtype=np.float32) + np.float32(1e-12)
    differences = Differences(0.5 * np.log(values * values + floor), known)
    pattern = find_offsets(differences.mean, differences.scene, search)
    gain = np.exp(-pattern.values)
    # The mean gain of the band's ordinary elements stays 1.
    gain *= robust.mean(np.where(pattern.lone, np.nan, 1 / gain), 0)
    search = search._replace(period=pattern.period or search.period)
    rest = _polynomials(values * gain[..., None].astype(np.float32), known, search)[0]
    scales = np.array([rest.correction.level, 1 + 0 * floor, 0 * floor])
    correction = replace(rest.correction, terms=scales * (gain.T - 1)).then(rest.correction)
    correction = replace(correction, errors=np.hypot(correction.errors, scales * pattern.error.T))
    likely = np.hypot(rest.likely, pattern.likely * rest.correction.level[:, 0])
    lone, period = rest.lone | pattern.lone.T, pattern.period or rest.period
    return Stripes(correction, lone, rest.noise, period, likely)


def _polynomials(values: Array, known: Array, search: Search) -> tuple[Stripes, bool]:
    """Fit the curvatures, the gains and the offsets in turn. Tell whether gains lead."""
    differences = Differences(values, known)
    moments, scene, (halves, weight) = differences.moments(), differences.scene, differences.mean
    # A cube's offsets show whether a search for a period of the gains is worth its time.
    terms = search if len(scene.noise) == 1 else search._replace(period=search.period or 1)
    bend = find_term(moments.term(2), scene.noise, terms._replace(period=search.period or 1))
    slopes = moments.term(1, np.diff(bend.values, axis=0))
    slope = find_term(slopes, scene.noise, terms)
    # A product's difference has two parts: the terms differ, and so does the ground.
    tilt = slope.values[1:] + slope.values[:-1]
    tilt = tilt + 2 * (bend.values[1:] + bend.values[:-1]) * moments.mean(1)
    halves = halves - tilt / 2 * halves / moments.deviation
    for power, term in ((1, slope), (2, bend)):
        halves -= moments.mean(power) * np.diff(term.values, axis=0) * (weight > 0)
    offset = find_offsets(Halves(halves, weight), scene, search)
    scales = moments.deviation[:, None] ** np.arange(3)[:, None, None]
    parts = offset, slope, bend
    correction = Correction(
        moments.level[:, None],
        moments.reach[:, None],
        -np.array([part.values.T for part in parts]) / scales,
        np.array([part.error.T for part in parts]) / scales,
    )
    # The slopes that the offsets would bring with them, if they were errors of gain.
    contrast = robust.divide(moments.deviation, moments.level, 0)
    implied = (np.diff(offset.values, axis=0) * contrast) @ scene.unpredicted.T
    lever = slopes.weight * implied / scene.noise**2
    gains = (lever * slopes.values.mean(0)).sum() > 0.5 * (lever * implied).sum() > 0
    gains &= np.median(contrast) > (_CONTRAST if len(contrast) > 1 else 0)
    return Stripes(correction, offset.lone.T, scene.noise, offset.period, offset.likely), bool(
        gains
    )
