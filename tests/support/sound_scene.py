"""A faultless scene of known noise, and a tool's results on frames made from it."""

import numpy as np
from rasters import read_frames, read_plane, write_frames

SIGMA = 0.02


def noisy_truth(flight):
    truth = read_frames(flight["TRUTH"])
    return truth + np.random.default_rng(1).normal(0, SIGMA, truth.shape).astype(np.float32)


def treated(run, tool, folder, frames, **file_settings):
    """Return the tool's values, flags and mask."""
    files = {key: folder / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_FLAGS", "OUTPUT_MASK")}
    run(tool, INPUT=write_frames(folder / "in.tif", frames, **file_settings), **files)
    values, flags, mask = files.values()
    return read_frames(values), read_frames(flags), read_plane(mask)
