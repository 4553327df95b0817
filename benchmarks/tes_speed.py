"""`tes` against a per-pixel scipy.optimize loop: `scripts/python -m blindpix.benchmarks.speed tes`.

`tes` is timed from file to file with one thread. The loop gets its spectra in memory, and runs on
a sample of them. Both are charged their processor time.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from ..algorithms.codes import Array
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.planck import inverse_planck, planck
from ..algorithms.thermal.wavelets import approximation_basis
from ..formats.raster.reader import open_recording
from ..formats.tables.spectra import read_atmosphere
from ..workflows.api import calibrate, simulate, tes
from .table import Table

_LOOP_PIXELS = 300


def cost_function(method: str, air: Atmosphere, shifts: int) -> Callable[[float, Array], float]:
    """Return a method's sum of squares for a temperature and the ground's radiance."""
    wavelength, transmittance, _, sky = air
    bands, box = len(wavelength), np.ones(3) / 3
    bases = [approximation_basis(bands + shift, "db4", 3)[shift:] for shift in range(shifts)]

    def wttes(kelvin: float, ground: Array) -> float:
        contrast = transmittance * (planck(wavelength, kelvin) - sky)
        signal, total = transmittance * (ground - sky), 0.0
        for basis in bases:
            design = contrast[:, None] * basis
            fitted = design @ np.linalg.lstsq(design, signal, rcond=None)[0]
            total += np.sum((signal - fitted) ** 2)
        return total

    def smoothed(kelvin: float, ground: Array) -> float:
        signal, contrast = ground - sky, planck(wavelength, kelvin) - sky
        if method == "rdss":
            signal, contrast = np.convolve(signal, box, "same"), np.convolve(contrast, box, "same")
        modelled = np.convolve(signal / contrast, box, "same") * contrast
        return np.sum((transmittance * (signal - modelled))[1:-1] ** 2)

    return wttes if method == "wttes" else smoothed


def loop(cost: Callable[[float, Array], float], spectra: Array, air: Atmosphere) -> Array:
    """Find each temperature to 0.01 K, between the limits that `tes` has."""
    found = []
    for radiance in spectra:
        ground = (radiance - air.path_radiance) / air.transmittance
        mean = inverse_planck(air.wavelength, ground).mean()
        search = {"bounds": (0.96 * mean, 1.25 * mean), "options": {"xatol": 0.01}}
        found.append(minimize_scalar(cost, args=(ground,), method="bounded", **search).x)
    return np.array(found)


def tables(folder: Path) -> Iterator[Table]:
    flight = simulate(output=folder, lines=600, frames=32, faults=False)
    cube, output = folder / "radiance.bil", folder / "temperature.tif"
    names = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    calibrate(input=flight["SCENE"], output=cube, **{key.lower(): flight[key] for key in names})
    recording = open_recording(cube)
    air = read_atmosphere(Path(flight["ATMOSPHERE"])).on_bands(*recording.info.spectral_bands())
    spectra = recording.read().transpose(0, 2, 1).reshape(-1, len(air.wavelength))
    some = np.random.default_rng(0).choice(len(spectra), _LOOP_PIXELS)
    files = {"input": cube, "atmosphere": flight["ATMOSPHERE"], "temperature": output}
    rows = []
    for title, method, shifts in (
        ("wttes", "wttes", 8),
        ("wttes, one placement", "wttes", 1),
        ("artemiss", "artemiss", 1),
        ("rdss", "rdss", 1),
    ):
        cost, start = cost_function(method, air, shifts), time.process_time()
        tes(**files, method=method, wavelet_shifts=shifts, min_transmittance=0, threads=1)
        middle = time.process_time()
        expected = loop(cost, spectra[some], air)
        ours, theirs = (middle - start) / len(spectra), (time.process_time() - middle) / len(some)
        apart = np.abs(open_recording(output).read().ravel()[some] - expected)
        times = f"{1e6 * ours:.0f}", f"{1e6 * theirs:.0f}", f"{theirs / ours:.0f}"
        rows.append([title, *times, f"{np.mean(apart < 0.01):.0%}"])
    columns = ["Method", "tes, us a pixel", "Loop, us a pixel", "Ratio", "Agree to 0.01 K"]
    yield Table("tes against a scipy.optimize loop, 128 bands", columns, rows)
