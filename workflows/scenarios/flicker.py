"""A staring sequence of clouds or deep space, with point targets and flickering pixels."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.block import to_type
from ...algorithms.errors import BlindpixError, require_choice
from ...algorithms.simulate.sky import Clouds, Flicker, Spots
from ...formats.info import RasterInfo
from ...formats.masks import flags_info
from ..feedback import Feedback
from ..job import Job
from ..options import Results

SKIES = ("clouds", "space")
NOISE = 4.0  # DN
_LEVEL, _DEAD, _HOT = 6000.0, 500.0, 15000.0  # DN
_PATTERN = 0.5  # sigma; what a non-uniformity correction leaves
_FILES = {
    "SCENE": "scene.tif",
    "TRUTH": "truth.tif",
    "TRUTH_MASK": "truth_mask.tif",
    "TRUTH_FLAGS": "truth_flags.tif",
    "TRUTH_TARGETS": "truth_targets.tif",
}


def write(
    folder: Path,
    *,
    seed: int,
    feedback: Feedback | None,
    lines: int = 256,
    samples: int = 320,
    frames: int = 160,
    faults: bool = True,
    sky: str = "clouds",
    targets: int = 6,
) -> Results:
    """Write the sequence. TRUTH is what a faultless detector would have read, noise and all."""
    require_choice("SKY", sky, SKIES)
    if targets < 0:
        raise BlindpixError(f"TARGETS cannot be {targets}. Choose a whole number from 0 up.")
    with Job(
        "simulate",
        outputs={key: folder / name for key, name in _FILES.items()},
        settings={
            "scenario": "flicker",
            "seed": seed,
            "faults": faults,
            "sky": sky,
            "targets": targets,
        },
        layout="staring",
        feedback=feedback,
    ) as job:
        plane = lines, samples
        scene_rng, fault_rng = (np.random.default_rng([seed, part]) for part in range(2))
        clouds, spots = Clouds(plane, scene_rng), Spots(plane, frames, targets, scene_rng)
        pattern = _PATTERN * scene_rng.standard_normal(plane)
        flicker = Flicker(plane, spots.crossed(fault_rng), fault_rng)
        info = RasterInfo((frames, *plane), np.dtype(np.uint16))
        writers = [
            job.writer("SCENE", info),
            job.writer("TRUTH", info),
            job.writer("TRUTH_FLAGS", flags_info(info), kind="flags"),
            job.writer("TRUTH_TARGETS", info),
        ]

        def view(frame: int) -> tuple[np.ndarray, np.ndarray]:
            noise = np.random.default_rng([seed, 2, frame]).standard_normal(plane)
            light = spots.view(frame)
            signal = pattern + noise + light + (clouds.view(frame) if sky == "clouds" else 0)
            return np.rint(_LEVEL + NOISE * signal), NOISE * light

        for truth, light in job.map(view, range(frames), 1.0):
            scene, flags = truth.copy(), np.zeros(plane, np.uint8)
            if faults:
                flags = flicker.damage(scene, NOISE, _DEAD, _HOT)
            for writer, values in zip(writers, (scene, truth, flags, light)):
                writer.append((values if values is flags else to_type(values, info.dtype))[None])
        job.save_mask(flicker.mask * faults, "TRUTH_MASK")
    return job.results
