"""Repair of held-out, clustered elements of a real cube."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.simulate.faults import clustered
from ...tests.support.rasters import read_frames, write, write_frames
from ...workflows.api import repair
from ..baselines import emit_rule, fill_nodata
from ..table import Table

METHODS = ("adaptive", "spectral", "neighbours", "spatial")
BASELINES = {"EMIT's rule": emit_rule, "FillNodata": fill_nodata}


def errors(folder: Path, frames: Array, seed: int) -> dict[str, float]:
    """Hide 1.2 % of the elements, and return each method's RMS error."""
    bad = clustered(frames.shape[1:], round(0.012 * frames[0].size), np.random.default_rng(seed))
    damaged = frames * ~bad
    cube, mask = write_frames(folder / "cube.tif", damaged), folder / "mask.tif"
    write(mask, bad.astype(np.uint8))
    results = {name: fill(damaged, bad) for name, fill in BASELINES.items()}
    for method in METHODS:
        repair(input=cube, mask=mask, method=method, output=folder / "repaired.tif")
        results[method] = read_frames(folder / "repaired.tif")
    truth = frames[:, bad].astype(np.float64)
    return {name: np.sqrt(np.mean((r[:, bad] - truth) ** 2)) for name, r in results.items()}


def tables(folder: Path, data: Path) -> Iterator[Table]:
    cube = read_frames(data / "scenes/aviris_jasper_ridge.tif")
    names, rows = [*METHODS, *BASELINES], []
    for title, frames in (("Whole cube", cube), ("6 lines: 3 spectra a band", cube[47:53])):
        runs = [errors(folder, frames, seed) for seed in (1, 2, 3)]
        rms = [np.sqrt(np.mean([run[name] ** 2 for run in runs])) for name in names]
        rows.append([title, *(f"{value:.0f}" for value in rms)])
    yield Table("Jasper Ridge: RMS error in DN over 3 seeds", ["Data", *names], rows)
