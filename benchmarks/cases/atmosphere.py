"""The fitted atmosphere and the uncertainties of `tes`: after `clean`, and in fewer bands."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.thermal.atmosphere import Atmosphere, resample
from ...algorithms.thermal.planck import FWHM_PER_SIGMA
from ...arrays import BlindpixWarning, Separated, separate_temperature
from ...engine.feedback import Feedback
from ...formats.raster.reader import open_recording
from ...formats.tables.spectra import read_atmosphere, read_materials, write_atmosphere
from ...workflows.api import estimate_atmosphere
from ..scoring import read_frames, read_plane, reference_flight
from ..table import Table
from .temperature import ALL_METHODS, METHODS, SEED, Flight, errors, radiance, rms, save

TABLES = ("true", "5 % high", "5 % low", "too sharp", "too coarse")
_EVERY = 29  # lines; more than a field is long
_NOISE = 0.023  # W m-2 sr-1 um-1, as in the reference flight


class Spectra(NamedTuple):
    """(pixel, band) radiance with its true temperatures, and the table that `tes` is given."""

    centres: Array
    radiance: Array
    kelvin: Array
    table: Atmosphere

    def separate(self, **settings: Any) -> Separated:
        """Run `tes` on the spectra as one line, whose columns it has no business to warn of."""
        bands = {"wavelengths": self.centres, "fwhm": self.centres[1] - self.centres[0]}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BlindpixWarning)
            return separate_temperature(
                self.radiance[None], "y,x,band", atmosphere=tuple(self.table), **bands, **settings
            )

    def errors(self, **settings: Any) -> tuple[Array, Array]:
        """Return each pixel's error and its stated standard error."""
        found = self.separate(**settings)
        return found.temperature[0] - self.kelvin, found.standard_error[0]


def library_spectra(
    data: Path, bands: int, table: str, *, metals: bool = False, grey: float | None = None
) -> Spectra:
    """Show each laboratory material six times, or a `grey` one, with one of the `TABLES`."""
    rng, (centres, width) = np.random.default_rng(0), np.linspace(8, 12, bands, retstep=True)
    wavelengths, materials = read_materials(data / "thermal/emissivity.csv")
    emissivity = resample(wavelengths, materials, centres, np.full(bands, width))
    emissivity = np.tile(emissivity[metals | (emissivity.mean(1) > 0.6)], (6, 1))
    if grey is not None:
        emissivity[:] = grey
    given = read_atmosphere(data / "thermal/atmosphere_moderate.csv")
    true = given.on_bands(centres, np.full(bands, width))
    if table == "too sharp":
        true = _blurred(given, centres, 1.6 * width)
    elif table == "too coarse":
        given = _blurred(given, given.wavelength, 1.5 * width)
    elif table != "true":
        given = scaled(given, 1.05 if table == "5 % high" else 0.95)
    kelvin = rng.normal(300, 5, len(emissivity))
    seen = true.at_sensor(emissivity, kelvin) + rng.normal(0, _NOISE, emissivity.shape)
    return Spectra(centres, seen, kelvin, given)


class Listener(Feedback):
    misfit = False

    def warn(self, text: str) -> None:
        self.misfit |= "fits the scene poorly" in text


def tables(folder: Path, data: Path) -> Iterator[Table]:
    flight = reference_flight(folder / "flight", data, SEED)
    cube = radiance(folder, flight, "adaptive")
    for files in (flight, cube):
        for key in {"TRUTH_TEMPERATURE", "TRUTH_EMISSIVITY", "FEATURES", "OUTPUT", "OUTPUT_FLAGS"}:
            if Path(files.get(key) or "").is_file():
                files[key] = _thinned(files[key], folder / f"thin_{key}.bil")
    yield _fits(folder, data, flight, cube)
    yield _uncertainties(folder, flight, cube)
    yield _bands(data)


def _thinned(path: Path, output: Path) -> Path:
    frames, info = read_frames(path)[::_EVERY], open_recording(path).info
    save(output, frames, replace(info, shape=(info.shape[0], len(frames), info.shape[2])))
    return output


def _bands(data: Path) -> Table:
    rows = []
    for bands in (128, 48, 24, 12, 5):
        rows.append([str(bands)])
        for table, grey in [*((each, None) for each in TABLES), ("true", 0.9)]:
            error, stated = library_spectra(data, bands, table, grey=grey).errors()
            rows[-1].append(f"{rms(error):.2f} ({rms(stated) / rms(error):.2f})")
        rows[-1].append(f"{rms(library_spectra(data, bands, 'true').errors(method='nem')[0]):.2f}")
    columns = ["Bands", *TABLES, "true, grey 0.9", "true, nem"]
    return Table("RMSE, K (stated over true), by table", columns, rows)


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
        "true, optical depths 20 % high": ([scaled(true, 1.2)], None),
        "true, optical depths 20 % low": ([scaled(true, 0.8)], None),
        "true, wavelengths a third of a band off": ([true], shifted),
        "dry alone": ([dry], None),
        "humid alone": ([humid], None),
    }
    rows, table, sigma = [], folder / "fitted.csv", folder / "sigma.tif"
    for title, (airs, wavelengths) in cases.items():
        names = [folder / f"candidate{index}.csv" for index in range(len(airs))]
        for name, air in zip(names, airs):
            write_atmosphere(name, air)
        told = Listener()
        read = {"flags": cube["OUTPUT_FLAGS"], "wavelengths": wavelengths, "feedback": told}
        estimate_atmosphere(input=cube["OUTPUT"], candidates=names, output=table, **read)
        given = {"atmosphere": table, "temperature_uncertainty": sigma}
        error = errors(folder, flight, cube, **given, **read)
        fitted, stated = f"{rms(error):.2f}" + ", warned" * told.misfit, read_plane(sigma)
        rows.append([title, fitted, f"{rms(stated) / rms(error):.2f}", _within(error, stated)])
        for method in ("auto", "wttes") if len(names) == 1 else ():
            alone = errors(folder, flight, cube, method=method, atmosphere=names[0], **read)
            rows[-1].append(f"{rms(alone):.2f}")
        rows[-1] += [""] * 2 * (len(names) > 1)
    columns = ["Candidates", "RMSE, K", "Stated over true", "Within two sigma"]
    columns += ["auto alone, K", "wttes alone, K"]
    return Table("Temperature RMSE after estimateatmosphere, K", columns, rows)


def _uncertainties(folder: Path, flight: Flight, cube: dict[str, Any]) -> Table:
    """UNCERTAINTY is each element's true noise, which the repairs are taken to have too."""
    info, noise = open_recording(cube["OUTPUT"]).info, folder / "noise.bil"
    save(noise, np.tile(read_plane(flight["NOISE"]), (info.shape[1], 1, 1)), info)
    keys = ("temperature_uncertainty", "emissivity", "emissivity_uncertainty")
    files, rows = {key: folder / f"{key}.bil" for key in keys}, []
    cases = [(method, None) for method in ALL_METHODS] + [(m, noise) for m in ("auto", *METHODS)]
    for method, given in cases:
        settings = {"method": method, "uncertainty": given, "feedback": Listener()}
        error = errors(folder, flight, cube, **settings, **files)
        sigma = read_plane(files[keys[0]])
        spectral = read_frames(files[keys[1]]) - read_frames(flight["TRUTH_EMISSIVITY"])
        shares = (
            f"{rms(sigma) / rms(error):.2f}",
            _within(error, sigma),
            _within(spectral, read_frames(files[keys[2]])),
        )
        gain = np.nanmean(np.log(rms(error) / sigma) + 0.5 - 0.5 * (error / sigma) ** 2)
        rows.append([method, "yes" if given else "no", f"{rms(error):.3f}", *shares, f"{gain:.3f}"])
    columns = [
        "Method",
        "UNCERTAINTY",
        "RMSE, K",
        "Stated over true",
        "Temperatures",
        "Emissivities",
        "Gain, nats",
    ]
    return Table("Within two stated sigma, and the gain over the best constant", columns, rows)


def _blurred(air: Atmosphere, centres: Array, fwhm: float) -> Atmosphere:
    fine = np.arange(7, 13, 0.002)
    response = np.exp(-0.5 * ((fine - centres[:, None]) * FWHM_PER_SIGMA / fwhm) ** 2)
    _, clear, path, sky = air.on_bands(fine)
    clear, path, reflected = np.stack([clear, path, clear * sky]) @ response.T / response.sum(1)
    return Atmosphere(centres, clear, path, reflected / clear)


def scaled(air: Atmosphere, factor: float) -> Atmosphere:
    """Return a table with its optical depths multiplied."""
    transmittance = air.transmittance**factor
    absorbed = (1 - transmittance) / (1 - air.transmittance)
    return Atmosphere(air.wavelength, transmittance, air[2] * absorbed, air[3] * absorbed)


def _within(error: Array, sigma: Array) -> str:
    known = ~np.isnan(error)
    return f"{100 * np.mean(np.abs(error[known]) < 2 * sigma[known]):.1f} %"
