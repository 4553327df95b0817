"""A gain series and a frame-rate series of one array."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.codes import Defect
from ...algorithms.simulate.bench import GAIN_SIGNALS, RATE_SIGNALS, BenchArray
from ...formats.info import RasterInfo
from ..feedback import Feedback
from ..job import Job
from ..options import Results

_KINDS = (Defect.DEAD, Defect.HOT, Defect.WEAK, Defect.NONLINEAR)
_UNEVENNESS = 0.0015  # puts the paper's 30 DN at five spreads of the brightest level


def write(
    folder: Path,
    *,
    seed: int,
    feedback: Feedback | None,
    samples: int = 1000,
    bands: int = 256,
    frames: int = 16,
    faults: bool = True,
) -> Results:
    """Write one push-broom recording for each gain and each frame rate, and the mask."""
    signals = {
        f"{name}_{number}": signal
        for name, series in (("GAIN", GAIN_SIGNALS), ("RATE", RATE_SIGNALS))
        for number, signal in enumerate(series, 1)
    }
    outputs = {key: folder / f"{key.lower()}.bil" for key in signals}
    with Job(
        "simulate",
        outputs={**outputs, "TRUTH_MASK": folder / "truth_mask.tif"},
        settings={"scenario": "templates", "seed": seed, "faults": faults},
        feedback=feedback,
    ) as job:
        array = BenchArray((bands, samples), seed, _KINDS if faults else (), _UNEVENNESS)
        for done, (key, signal) in enumerate(signals.items()):
            writer = job.writer(key, RasterInfo((bands, frames, samples), np.dtype(np.uint16)))
            for _ in job.map(int, range(frames), 1 / (len(signals) - done)):
                writer.append(array.record(signal)[None])
        job.save_mask(array.mask, "TRUTH_MASK")
    return job.results
