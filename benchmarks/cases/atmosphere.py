"""The fitted atmosphere and the uncertainties of `tes`, on the reference flight after `clean`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.thermal.atmosphere import Atmosphere
from ...engine.feedback import Feedback
from ...formats.raster.reader import open_recording
from ...formats.tables.spectra import read_atmosphere, write_atmosphere
from ...workflows.api import estimate_atmosphere
from ..scoring import read_frames, read_plane, reference_flight
from ..table import Table
from .temperature import METHODS, SEED, Flight, errors, radiance, rms, save


class Listener(Feedback):
    misfit = False

    def warn(self, text: str) -> None:
        self.misfit |= "fits the scene poorly" in text


def tables(folder: Path, data: Path) -> Iterator[Table]:
    flight = reference_flight(folder / "flight", data, SEED)
    cube = radiance(folder, flight, "adaptive")
    yield _fits(folder, data, flight, cube)
    yield _uncertainties(folder, flight, cube)


def _fits(folder: Path, data: Path, flight: Flight, cube: dict[str, Any]) -> Table:
    dry, true, humid = (
        read_atmosphere(data / f"thermal/atmosphere_{name}.csv")
        for name in ("dry", "moderate", "humid")
    )
    centres, widths = open_recording(cube["OUTPUT"]).info.spectral_bands()
    shifted = folder / "shifted.txt"
    np.savetxt(
        shifted, np.c_[centres, widths] - np.outer(np.gradient(np.array(centres)), [1 / 3, 0])
    )
    cases: dict[str, tuple[list[Atmosphere], Path | None]] = {
        "dry, moderate (true) and humid": ([dry, true, humid], None),
        "dry and humid": ([dry, humid], None),
        "true, optical depths 20 % high": ([_scaled(true, 1.2)], None),
        "true, optical depths 20 % low": ([_scaled(true, 0.8)], None),
        "true, wavelengths a third of a band off": ([true], shifted),
        "dry alone": ([dry], None),
        "humid alone": ([humid], None),
    }
    rows, table, sigma = [], folder / "fitted.csv", folder / "sigma.tif"
    for title, (airs, wavelengths) in cases.items():
        names = [folder / f"candidate{index}.csv" for index in range(len(airs))]
        for name, air in zip(names, airs):
            write_atmosphere(name, air)
        row, read = [title], {"flags": cube["OUTPUT_FLAGS"], "wavelengths": wavelengths}
        for fit in (False, True):
            told = Listener()
            estimate_atmosphere(
                input=cube["OUTPUT"], candidates=names, fit=fit, output=table, feedback=told, **read
            )
            told.misfit = False
            given = {"atmosphere": table, "temperature_uncertainty": sigma if fit else None}
            error = errors(folder, flight, cube, feedback=told, **given, **read)
            row.append(f"{rms(error):.2f}" + ", warned" * told.misfit)
        rows.append(
            [*row, f"{np.median(read_plane(sigma)):.2f}", _within(error, read_plane(sigma))]
        )
    columns = ["Candidates", "Best as it is", "Fitted", "Median stated sigma", "Within two sigma"]
    return Table("Temperature RMSE after estimateatmosphere, K", columns, rows)


def _uncertainties(folder: Path, flight: Flight, cube: dict[str, Any]) -> Table:
    """UNCERTAINTY is each element's true noise, which the repairs are taken to have too."""
    info, noise = open_recording(cube["OUTPUT"]).info, folder / "noise.bil"
    save(noise, np.tile(read_plane(flight["NOISE"]), (info.shape[1], 1, 1)), info)
    keys = ("temperature_uncertainty", "emissivity", "emissivity_uncertainty")
    files, rows = {key: folder / f"{key}.bil" for key in keys}, []
    for method, given in [*((m, None) for m in (*METHODS, "nem")), *((m, noise) for m in METHODS)]:
        error = errors(folder, flight, cube, method=method, uncertainty=given, **files)
        sigma = read_plane(files[keys[0]])
        spectral = read_frames(files[keys[1]]) - read_frames(flight["TRUTH_EMISSIVITY"])
        shares = _within(error, sigma), _within(spectral, read_frames(files[keys[2]]))
        gain = np.nanmean(np.log(rms(error) / sigma) + 0.5 - 0.5 * (error / sigma) ** 2)
        rows.append([method, "yes" if given else "no", f"{rms(error):.3f}", *shares, f"{gain:.3f}"])
    columns = ["Method", "UNCERTAINTY", "RMSE, K", "Temperatures", "Emissivities", "Gain, nats"]
    return Table("Within two stated sigma, and the gain over the best constant", columns, rows)


def _scaled(air: Atmosphere, factor: float) -> Atmosphere:
    transmittance = air.transmittance**factor
    absorbed = (1 - transmittance) / (1 - air.transmittance)
    return Atmosphere(air.wavelength, transmittance, air[2] * absorbed, air[3] * absorbed)


def _within(error: Array, sigma: Array) -> str:
    known = ~np.isnan(error)
    return f"{100 * np.mean(np.abs(error[known]) < 2 * sigma[known]):.1f} %"
