"""Daubechies' scaling functions, as a basis for smooth spectra."""

from __future__ import annotations

from math import comb

import numpy as np

from ..codes import Array

WAVELETS = {"db4": 4, "haar": 1, "db2": 2, "db3": 3, "db6": 6, "db8": 8}  # vanishing moments


def scaling_filter(moments: int) -> Array:
    """Return the low-pass reconstruction filter: the minimum-phase root of a half-band filter."""
    zeros = [-1.0] * moments
    for root in np.roots([comb(moments - 1 + k, k) for k in reversed(range(moments))]):
        zeros.append(min(np.roots([1, 4 * root - 2, 1]), key=abs))
    taps = np.poly(zeros).real
    return taps * np.sqrt(2) / taps.sum()


def approximation_basis(length: int, wavelet: str, level: int) -> Array:
    """Return the (length, function) reconstructions of each approximation coefficient alone.

    The spectrum is not wrapped round: functions that overhang its ends are cut off.
    """
    taps = scaling_filter(WAVELETS[wavelet])
    basis = np.eye(length)
    for _ in range(level):
        fine = basis.shape[1]
        tap = np.arange(fine)[:, None] + len(taps) - 2 - 2 * np.arange((fine + len(taps) - 1) // 2)
        inside = (tap >= 0) & (tap < len(taps))
        basis = basis @ np.where(inside, taps[tap % len(taps)], 0)
    return basis
