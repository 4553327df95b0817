"""Dark frames of a thermal push-broom imager, with bad and blinking elements."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.simulate.darks import Darks
from ...engine.job import Job
from ...formats.masks.rasters import flags_info
from ...formats.raster.info import RasterInfo

_CHUNK = 32  # frames
_FILES = {"SCENE": "darks.bil", "TRUTH_MASK": "truth_mask.tif", "TRUTH_FLAGS": "truth_flags.tif"}


def write(job: Job, folder: Path) -> None:
    """Write the dark frames. A frame is a line here, so `frames` or `lines` gives their number."""
    seed, faults = job["SEED"], job["FAULTS"]
    samples, bands = job["SAMPLES"] or 384, job["BANDS"] or 102
    count, jump = job["FRAMES"] or job["LINES"] or 1024, job["JUMP"] or 0.0
    job.add_outputs(folder, _FILES)
    darks = Darks((bands, samples), count, seed, faulty=faults, jump=jump)
    info = RasterInfo((bands, count, samples), np.dtype(np.uint16))
    info = info.with_spectral_bands(np.linspace(7.6, 12.6, bands))
    scene = job.writer("SCENE", info)
    flags = job.writer("TRUTH_FLAGS", flags_info(info), kind="flags")
    for start in job.map(int, range(0, count, _CHUNK), 1.0):
        values, truth = darks.take(min(_CHUNK, count - start))
        scene.append(values)
        flags.append(truth)
    job.save_mask(darks.mask, "TRUTH_MASK")
