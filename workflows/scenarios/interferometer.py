"""The frames of a static imaging interferometer, with flat references."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.codes import Defect
from ...algorithms.simulate.bench import DARK_LEVEL, PATH_STEP, BenchArray, Interferometer
from ...engine.job import Job
from ...formats.raster.info import RasterInfo

_UNEVENNESS = 0.02
_REFERENCES = {"COLD": 0.0, "WARM": 2500.0}  # DN, without fringes
_REFERENCE_FRAMES = 32
_GROUND_LINES = 64  # beyond the first that crosses the whole array


def write(job: Job, folder: Path) -> None:
    """Write the frames. TRUTH holds those of an even detector without noise or faults."""
    seed, faults = job["SEED"], job["FAULTS"]
    lines, samples = job["LINES"] or 256, job["SAMPLES"] or 64
    frames, job.layout = job["FRAMES"] or lines + _GROUND_LINES, "staring"
    keys = ("SCENE", "TRUTH", "TRUTH_MASK", *_REFERENCES)
    job.add_outputs(folder, {key: f"{key.lower()}.tif" for key in keys})
    kinds = (Defect.DEAD, Defect.HOT) if faults else ()
    array = BenchArray((lines, samples), seed, kinds, _UNEVENNESS)
    for key, level in _REFERENCES.items():
        info = RasterInfo((_REFERENCE_FRAMES, lines, samples), np.dtype(np.uint16))
        job.writer(key, info).append(np.stack([array.record(level) for _ in range(info.shape[0])]))
    info = RasterInfo((frames, lines, samples), np.dtype(np.uint16))
    scene, truth = job.writer("SCENE", info), job.writer("TRUTH", info.with_meaning("f4"))
    for signal in job.map(Interferometer(frames, lines, samples, seed).frame, range(frames), 1):
        scene.append(array.record(signal)[None])
        truth.append((signal + DARK_LEVEL).astype(np.float32)[None])
    job.save_mask(array.mask, "TRUTH_MASK")
    job.results.update(PATH_STEP=PATH_STEP, SHIFT=1.0)
