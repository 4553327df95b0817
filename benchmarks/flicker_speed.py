"""The speed of suppressflicker: `scripts/python -m blindpix.benchmarks.speed flicker`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..tests.support.rasters import read, write
from ..workflows.api import simulate, suppress_flicker
from ..workflows.scenarios.flicker import NOISE
from .flicker_measures import with_flicker
from .table import Table

METHODS = ("adaptive", "jia2022")
FRAMES = 160
FRACTION = 0.01
_FILTERED = 20  # frames on which the median filter is timed


def tables(folder: Path) -> Iterator[Table]:
    """Time whole runs, file to file in one thread, against scipy's filter on frames in memory."""
    scene = _scene(folder)
    frames = read(scene)[:_FILTERED]
    filtered = _seconds(lambda: [ndimage.median_filter(frame, 3) for frame in frames]) / _FILTERED
    times = {"scipy.ndimage.median_filter, 3x3": filtered}
    outputs = {name: folder / f"{name}.tif" for name in ("output", "output_mask", "output_flags")}
    for method in METHODS:
        for suffix, tracks in (("", None), (" with TRACKS", folder / "tracks.gpkg")):
            work = partial(suppress_flicker, input=scene, method=method, tracks=tracks)
            times[method + suffix] = _seconds(partial(work, **outputs, threads=1)) / FRAMES
    yield Table(
        f"suppressflicker on {FRAMES} simulated frames of 640 by 512, with reading and writing",
        ("Work", "CPU ms a frame", "CPU ratio", "Wall ms a frame", "Wall ratio"),
        [
            (
                name,
                *(
                    cell
                    for own, peer in zip(seconds, filtered)
                    for cell in (f"{1000 * own:.1f}", f"{own / peer:.2f}")
                ),
            )
            for name, seconds in times.items()
        ],
    )


def _scene(folder: Path) -> Path:
    """Return the simulated scenario, with further flicker up to `FRACTION` of the elements."""
    made = simulate(output=folder, scenario="flicker", lines=512, samples=640, frames=FRAMES)
    frames, good = read(made["SCENE"]), np.argwhere(read(made["TRUTH_MASK"])[0] == 0)
    count = round(FRACTION * frames[0].size) - made["BLINKING_COUNT"]
    rows, columns = np.random.default_rng(0).choice(good, count, replace=False).T
    series = frames[:, rows, columns]
    frames[:, rows, columns] = with_flicker(series, np.ones(count, bool), NOISE, 1)[0]
    return write(folder / "denser.tif", frames, options=["INTERLEAVE=BAND"])


def _seconds(work: Callable[[], object]) -> np.ndarray:
    """Return the CPU time and the wall time, each the least of two runs."""
    runs = []
    for _ in range(2):
        begun = np.array([time.process_time(), time.perf_counter()])
        work()
        runs.append([time.process_time(), time.perf_counter()] - begun)
    return np.min(runs, 0)
