"""The separation methods, one pixel at a time, as their equations read. No Blindpix code."""

import numpy as np
import pywt
from scipy.optimize import minimize_scalar


def planck(wavelength, kelvin):
    return 1.191042972e8 / (wavelength**5 * (np.exp(14387.769 / (wavelength * kelvin)) - 1))


def brightness(wavelength, radiance):
    return 14387.769 / (wavelength * np.log(1 + 1.191042972e8 / (wavelength**5 * radiance)))


def wavelet_basis(bands, wavelet, level):
    """Reconstruct each approximation coefficient alone."""
    sizes = [bands]
    for _ in range(level):
        sizes.append(pywt.dwt_coeff_len(sizes[-1], pywt.Wavelet(wavelet), "symmetric"))
    functions = np.eye(sizes.pop())
    for size in reversed(sizes):
        functions = pywt.idwt(functions, None, wavelet, "symmetric")[:, :size]
    return functions.T


def rdss_squares(kelvin, radiance, air, window):
    """With a window of 1 this is ARTEMISS."""
    wavelength, t, path, sky = air
    box = np.ones(window)
    ground, sky, black = (
        np.convolve(each, box, "same") / np.convolve(np.ones(len(t)), box, "same")
        for each in ((radiance - path) / t, sky, planck(wavelength, kelvin))
    )
    smooth = np.convolve((ground - sky) / (black - sky), np.ones(3) / 3, "same")
    modelled = smooth * black + (1 - smooth) * sky
    return ((t * (ground - modelled))[1:-1] ** 2).sum()


def wttes_squares(kelvin, radiance, air, bases):
    wavelength, t, path, sky = air
    known, total = np.isfinite(radiance), 0
    signal = (radiance - path - t * sky)[known]
    for basis in bases:
        design = ((t * (planck(wavelength, kelvin) - sky))[:, None] * basis)[known]
        total += ((design @ np.linalg.lstsq(design, signal, rcond=None)[0] - signal) ** 2).sum()
    return total


def search(squares, radiance, air, setting, around):
    bounds, options = (around - 12, around + 12), {"xatol": 1e-4}
    arguments = radiance, air, setting
    return minimize_scalar(squares, None, bounds, arguments, "bounded", options=options).x


def nem(radiance, air, highest):
    wavelength, t, path, sky = air
    ground, emissivity = (radiance - path) / t, highest
    for _ in range(60):
        emitted = ground - (1 - emissivity) * sky
        kelvin = brightness(wavelength, emitted / highest).max()
        emissivity = emitted / planck(wavelength, kelvin)
    return kelvin
