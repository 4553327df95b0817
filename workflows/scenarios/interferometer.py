"""The frames of a static imaging interferometer, with flat references."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.codes import Defect
from ...algorithms.simulate.bench import DARK_LEVEL, PATH_STEP, BenchArray, Interferometer
from ...formats.info import RasterInfo
from ..feedback import Feedback
from ..job import Job
from ..options import Results

_UNEVENNESS = 0.02
_REFERENCES = {"COLD": 0.0, "WARM": 2500.0}  # DN, without fringes
_REFERENCE_FRAMES = 32
_GROUND_LINES = 64  # beyond the first that crosses the whole array


def write(
    folder: Path,
    *,
    seed: int,
    feedback: Feedback | None,
    lines: int = 256,
    samples: int = 64,
    frames: int | None = None,
    faults: bool = True,
) -> Results:
    """Write the frames. TRUTH holds those of an even detector without noise or faults."""
    frames = frames or lines + _GROUND_LINES
    keys = ("SCENE", "TRUTH", "TRUTH_MASK", *_REFERENCES)
    with Job(
        "simulate",
        outputs={key: folder / f"{key.lower()}.tif" for key in keys},
        settings={"scenario": "interferometer", "seed": seed, "faults": faults},
        layout="staring",
        feedback=feedback,
    ) as job:
        kinds = (Defect.DEAD, Defect.HOT) if faults else ()
        array = BenchArray((lines, samples), seed, kinds, _UNEVENNESS)
        for key, level in _REFERENCES.items():
            info = RasterInfo((_REFERENCE_FRAMES, lines, samples), np.dtype(np.uint16))
            job.writer(key, info).append(
                np.stack([array.record(level) for _ in range(info.shape[0])])
            )
        info = RasterInfo((frames, lines, samples), np.dtype(np.uint16))
        scene, truth = job.writer("SCENE", info), job.writer("TRUTH", info.with_meaning("f4"))
        for signal in job.map(Interferometer(frames, lines, samples, seed).frame, range(frames), 1):
            scene.append(array.record(signal)[None])
            truth.append((signal + DARK_LEVEL).astype(np.float32)[None])
        job.save_mask(array.mask, "TRUTH_MASK")
        job.results.update(PATH_STEP=PATH_STEP, SHIFT=1.0)
    return job.results
