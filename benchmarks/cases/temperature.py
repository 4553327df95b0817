"""Temperature on the reference flight: Liu's experiment, the flags, and estimated atmospheres.

`scripts/python -m blindpix.benchmarks.cases.temperature PICTURE` draws the experiment too.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.codes import Array, Flag
from ...algorithms.simulate.ground import FIRE, PLUME
from ...formats.raster.info import RasterInfo
from ...formats.raster.reader import open_recording
from ...formats.raster.writer import RasterWriter
from ...formats.staging import Staging
from ...workflows.api import calibrate, clean, gbt17444, repair, tes
from ..scoring import read_frames, read_plane, reference_flight
from ..table import Table, real_data

METHODS = ("wttes", "artemiss", "rdss")
ALL_METHODS = ("auto", *METHODS, "nem")
TREATMENTS = ("unrepaired", "GB/T 17444", "liu2022", "adaptive", "faultless detector")
SEED = 1
OTHER_SEEDS = (2, 3, 4)
_SHOWN_LINES = 240

Flight = dict[str, Any]


def radiance(folder: Path, flight: Flight, treatment: str) -> dict[str, Any]:
    """Return the results of the last step from counts to radiance."""
    pair = {"cold": flight["COLD"], "warm": flight["WARM"]}
    scene, mask = flight["SCENE"], folder / "mask.tif"
    common = {
        **pair,
        **{f"{key}_temperature": flight[f"{key.upper()}_TEMPERATURE"] for key in pair},
        "output": folder / "radiance.bil",
        "output_flags": folder / "flags.bil",
    }
    if treatment in ("adaptive", "liu2022"):
        return clean(input=scene, method=treatment, **common)
    if treatment != "GB/T 17444":
        return calibrate(input=scene, **common)
    gbt17444(**pair, output=mask)
    counts, flags = folder / "counts.bil", folder / "counts_flags.bil"
    repair(input=scene, mask=mask, method="neighbours", output=counts, output_flags=flags)
    return calibrate(input=counts, flags=flags, mask=mask, method="liu2022", **common)


def errors(folder: Path, flight: Flight, cube: dict[str, Any], **settings: Any) -> Array:
    """Return each pixel's error in kelvin, NaN in the plume. The flags are given by default."""
    files = {"flags": cube["OUTPUT_FLAGS"], "atmosphere": flight["ATMOSPHERE"]}
    found = folder / "temperature.tif"
    tes(input=cube["OUTPUT"], temperature=found, **{**files, **settings})
    error = read_plane(found) - read_plane(flight["TRUTH_TEMPERATURE"])
    if np.isnan(error).any():
        raise SystemExit("Some pixels have no temperature, so an RMSE would flatter the method.")
    return np.where(read_plane(flight["FEATURES"]) == PLUME, np.nan, error)


def save(path: Path, frames: Array, info: RasterInfo) -> None:
    staging = Staging()
    staging.claim(path)
    RasterWriter(staging, path, info, "pushbroom").append(frames)
    staging.commit()


def rms(error: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(error, dtype=float))))


def tables(folder: Path, data: Path, picture: Path | None = None) -> Iterator[Table]:
    flight = reference_flight(folder / "flight", data, SEED)
    faultless = reference_flight(folder / "faultless", data, SEED, faults=False)
    rows, maps = [], {}
    for treatment in TREATMENTS:
        flown = faultless if treatment == TREATMENTS[-1] else flight
        cube = radiance(folder, flown, treatment)
        maps[treatment] = [errors(folder, flown, cube, method=m, flags=None) for m in METHODS]
        flagged = maps[treatment]
        if read_frames(cube["OUTPUT_FLAGS"]).any():
            flagged = [errors(folder, flown, cube, method=method) for method in METHODS]
        rows.append([treatment, *(f"{rms(each):.3f}" for each in (*maps[treatment], *flagged))])
    columns = ["Radiance", *METHODS, *(f"{method} with FLAGS" for method in METHODS)]
    yield Table("Liu's experiment: temperature RMSE, K", columns, rows)
    if picture:
        draw(maps, picture)
    cube = radiance(folder, flight, "adaptive")
    yield _flag_bits(folder, flight, cube)
    yield _after_clean(folder, flight, cube)
    rows = []
    for seed in OTHER_SEEDS:
        flight = reference_flight(folder / "flight", data, seed)
        cube = radiance(folder, flight, "adaptive")
        found = (rms(errors(folder, flight, cube, method=method)) for method in ALL_METHODS)
        rows.append([seed, *(f"{each:.2f}" for each in found)])
    yield Table("Other flights after clean: temperature RMSE, K", ["Seed", *ALL_METHODS], rows)


def _flag_bits(folder: Path, flight: Flight, cube: dict[str, Any]) -> Table:
    flags, info = read_frames(cube["OUTPUT_FLAGS"]), open_recording(cube["OUTPUT_FLAGS"]).info
    rows, path = [], folder / "some_flags.bil"
    for title, bits in (
        ("all flags (the default)", 255),
        ("all but removed blinks and rescaled", 255 ^ Flag.BLINK_REMOVED ^ Flag.RESCALED),
        ("only unusable (USE_REPAIRED)", Flag.UNUSABLE),
    ):
        save(path, flags & bits, info)
        found = (rms(errors(folder, flight, cube, method=m, flags=path)) for m in METHODS)
        rows.append([title, *(f"{each:.3f}" for each in found)])
    return Table("After adaptive: temperature RMSE, K", ["No weight for", *METHODS], rows)


def _after_clean(folder: Path, flight: Flight, cube: dict[str, Any]) -> Table:
    cases = [("true", method, {"method": method}) for method in ALL_METHODS]
    cases += [
        ("true", "wttes, one placement", {"method": "wttes", "wavelet_shifts": 1}),
        ("from the scene", "auto", {"atmosphere": None}),
    ]
    features, emissivity = read_plane(flight["FEATURES"]), folder / "emissivity.bil"
    truth = np.where((features == PLUME)[:, None], np.nan, read_frames(flight["TRUTH_EMISSIVITY"]))
    rows = []
    for atmosphere, method, settings in cases:
        error = errors(folder, flight, cube, emissivity=emissivity, **settings)
        kelvin = rms(error), np.nanmean(error), rms(error[features == FIRE])
        spectral = rms(read_frames(emissivity) - truth)
        rows.append([atmosphere, method, *(f"{k:.2f}" for k in kelvin), f"{spectral:.3f}"])
    columns = ["Atmosphere", "Method", "RMSE, K", "Bias, K", "Fires' RMSE, K", "Emissivity RMSE"]
    return Table("The reference flight after clean", columns, rows)


def draw(maps: dict[str, list[Array]], path: Path) -> None:
    """Draw the errors of the flight's first lines, in few colours so that the file is small."""
    from matplotlib import colormaps
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure((10, 4.6), dpi=90, layout="constrained")
    axes = figure.subplots(len(METHODS), len(maps))
    colours = colormaps["RdBu_r"].resampled(9)
    for column, (treatment, planes) in zip(axes.T, maps.items()):
        column[0].set_title(treatment, fontsize=11)
        for panel, plane in zip(column, planes):
            shown = plane[:_SHOWN_LINES]
            image = panel.imshow(shown, colours, vmin=-4.5, vmax=4.5, interpolation="nearest")
            panel.set(xticks=[], yticks=[])
    for panel, method in zip(axes[:, 0], METHODS):
        panel.set_ylabel(method)
    figure.colorbar(image, ax=axes, label="Error of the temperature (K)", extend="both", aspect=30)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    pixels.quantize(24, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for table in tables(Path(scratch), real_data(), *map(Path, sys.argv[1:2])):
            print(table, end="\n\n", flush=True)
