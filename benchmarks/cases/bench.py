"""The test bench and the interferometer. All data are simulated."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from osgeo import gdal

from ...algorithms.codes import Array, Defect
from ...algorithms.simulate.bench import EMISSION_LINES, GAIN_SIGNALS, RATE_SIGNALS, BenchArray
from ...engine.options import Results
from ...workflows.api import (
    calibrate,
    gbt17444,
    recover_spectra,
    repair,
    response_template,
    simulate,
    spectral_angle,
)
from ..striped_scenes import load, save
from ..table import Table

_CLASSES = (Defect.DEAD, Defect.HOT, Defect.WEAK, Defect.NONLINEAR)


def tables(folder: Path, data: Path) -> Iterator[Table]:
    yield _templates(folder)
    yield _scattered(folder)
    yield from _interferometer(folder)


def _templates(folder: Path) -> Table:
    run = simulate(output=folder, scenario="templates")
    gains, rates = ([run[key] for key in run if key.startswith(n)] for n in ("GAIN_", "RATE_"))
    both = {"gain_series": gains, "rate_series": rates}
    pair = {"cold": gains[0], "warm": gains[-1]}
    trials = {
        "responsetemplate": (response_template, both),
        "gain series alone": (response_template, {"gain_series": gains}),
        "frame-rate series alone": (response_template, {"rate_series": rates}),
        "the paper's 30 DN": (response_template, {**both, "tolerance": 30, "normal": "array"}),
        "spectralangle, gain series": (spectral_angle, {"inputs": gains}),
        "gbt17444, half-double": (gbt17444, pair),
        "gbt17444, tenth-tenfold": (gbt17444, {**pair, "thresholds": "tenth-tenfold"}),
    }
    truth = load(run["TRUTH_MASK"])
    bad, rows = truth > 0, []
    for name, (tool, arguments) in trials.items():
        mask = load(tool(output=folder / "mask.tif", **arguments)["OUTPUT"])
        right = f"{100 * (mask == truth)[bad].mean():.1f} %" if tool is response_template else ""
        found = f"{100 * (mask > 0)[bad].mean():.1f} %"
        rows.append([name, found, right, np.count_nonzero(mask[~bad])])
    title = f"The scenario templates: {bad.sum():,} faulty elements of {bad.size:,}"
    return Table(title, ["Test", "Found", "Right class", "False"], rows)


def _scattered(folder: Path) -> Table:
    """The scenario's faults, of which the mildest lie within the scatter of good gains."""
    rows = []
    for unevenness in (0.01, 0.03):
        array = BenchArray((256, 1000), 1, _CLASSES, unevenness)
        gains, rates = (
            [save(folder / f"{signal:.0f}.tif", array.record(signal)[:, None]) for signal in series]
            for series in (GAIN_SIGNALS, RATE_SIGNALS)
        )
        found = response_template(gain_series=gains, rate_series=rates, output=folder / "mask.tif")
        mask, bad = load(found["OUTPUT"]), array.mask > 0
        fractions = (f"{100 * hit[bad].mean():.1f} %" for hit in (mask > 0, mask == array.mask))
        rows.append([f"{unevenness:.0%}", *fractions, np.count_nonzero(mask[~bad])])
    columns = ["Scatter of gains", "Found", "Right class", "False"]
    return Table("responsetemplate on both series, one frame a level", columns, rows)


def _cube(folder: Path, run: Results, method: str | None) -> Array:
    """Run the paper's chain: repair, correct the non-uniformity, recover."""
    frames = run["SCENE"]
    given = {"cold": run["COLD"], "warm": run["WARM"], "mask": run["TRUTH_MASK"]}
    if method:
        output = folder / "repaired.tif"
        frames = repair(input=frames, output=output, method=method, layout="staring", **given)[
            "OUTPUT"
        ]
    flat = calibrate(input=frames, output=folder / "flat.tif", layout="staring", **given)["OUTPUT"]
    return load(
        recover_spectra(input=flat, output=folder / "cube.tif", path_step=run["PATH_STEP"])[
            "OUTPUT"
        ]
    )


def _interferometer(folder: Path) -> Iterator[Table]:
    methods = "quadratic", "adaptive", "spatial", "spectral"
    removed = []
    for seed in range(1, 6):
        good, faulty = (
            simulate(
                output=folder / str(faults), scenario="interferometer", seed=seed, faults=faults
            )
            for faults in (False, True)
        )
        cubes = [_cube(folder, faulty, method) for method in (None, *methods)]
        reference = _cube(folder, good, None)
        errors = np.array([np.sqrt(np.mean(np.square(cube - reference))) for cube in cubes])
        removed.append(100 * (1 - errors[1:] / errors[0]))
    yield Table(
        "The scenario interferometer: spectral RMSE from dead and hot elements removed, 5 seeds",
        ["Repair", "Mean", "Worst"],
        [
            [m, f"{r.mean():.1f} %", f"{r.min():.1f} %"]
            for m, r in zip(methods, np.transpose(removed))
        ],
    )
    cube = gdal.Open(str(folder / "cube.tif"))
    names = [cube.GetRasterBand(band + 1).GetDescription() for band in range(cube.RasterCount)]
    numbers, spectrum = np.array([float(n.split()[0]) for n in names]), reference.mean((1, 2))
    rows = []
    for line in EMISSION_LINES:
        top = np.where(np.abs(numbers - line) < 400, spectrum, -np.inf).argmax()
        curve = np.polyfit(numbers[top - 1 : top + 2], spectrum[top - 1 : top + 2], 2)
        rows.append([f"{line:.0f}", f"{-curve[1] / (2 * curve[0]):.0f}"])
    title = f"Emission lines in cm-1, with bands {numbers[0] - numbers[1]:.0f} cm-1 apart"
    yield Table(title, ["True", "Recovered"], rows)
