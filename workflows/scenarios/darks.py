"""Dark frames of a thermal push-broom imager, with bad and blinking elements."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.simulate.darks import Darks
from ...formats.info import RasterInfo
from ...formats.masks import flags_info
from ..feedback import Feedback
from ..job import Job
from ..options import Results

_CHUNK = 32  # frames
_FILES = {"SCENE": "darks.bil", "TRUTH_MASK": "truth_mask.tif", "TRUTH_FLAGS": "truth_flags.tif"}


def write(
    folder: Path,
    *,
    seed: int,
    feedback: Feedback | None,
    samples: int = 384,
    bands: int = 102,
    frames: int | None = None,
    lines: int = 1024,
    faults: bool = True,
    jump: float = 0.0,
) -> Results:
    """Write the dark frames. A frame is a line here, so `frames` or `lines` gives their number."""
    count = frames or lines
    with Job(
        "simulate",
        outputs={key: folder / name for key, name in _FILES.items()},
        settings={"scenario": "darks", "seed": seed, "faults": faults, "jump": jump},
        feedback=feedback,
    ) as job:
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
    return job.results
