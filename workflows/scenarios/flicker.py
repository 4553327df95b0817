"""A staring sequence of clouds or deep space, with point targets and flickering pixels."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.block import to_type
from ...algorithms.simulate.sky import Clouds, Flicker, Spots
from ...engine.job import Job
from ...formats.masks.rasters import flags_info
from ...formats.raster.info import RasterInfo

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


def write(job: Job, folder: Path) -> None:
    """Write the sequence. TRUTH is what a faultless detector would have read, noise and all."""
    seed, faults = job["SEED"], job["FAULTS"]
    lines, samples, frames = job["LINES"] or 256, job["SAMPLES"] or 320, job["FRAMES"] or 160
    sky, targets, job.layout = job["SKY"], job["TARGETS"], "staring"
    job.add_outputs(folder, _FILES)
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
