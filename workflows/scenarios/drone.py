"""A thermal drone's folder of frames, with GPS and gimbal tags."""

from __future__ import annotations

from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.levelling.track import EARTH_RADIUS
from ...algorithms.simulate.drone import NOISE, Survey, UncooledCamera
from ...engine.job import Job
from ...formats.raster.camera_tags import drone_tags
from ...formats.raster.geotiff import create_geotiff
from ...formats.raster.info import RasterInfo
from ...formats.raster.layout import BAND
from ...formats.tables.columns import write_table

_FILES = {
    "TRUTH": "truth.tif",
    "TRUTH_MASK": "truth_mask.tif",
    "TRUTH_OFFSETS": "truth_offsets.csv",
}
_ORIGIN = (8.0, 47.0)  # longitude and latitude
_FOOTPRINT = 40.0  # m across a frame
_GPS_ERROR, _COMPASS_ERROR = 0.7, 1.0  # m, degrees
_START, _INTERVAL = datetime(2024, 7, 1, 12), timedelta(seconds=2)
_FIRST_NUMBER = 990  # of the files, whose numbers wrap from 999 to 1


def write(job: Job, folder: Path) -> None:
    """Write the frames. TRUTH has what a faultless camera would have read, a band for each."""
    seed, faults, job.layout = job["SEED"], job["FAULTS"], "staring"
    plane, frames = (job["LINES"] or 512, job["SAMPLES"] or 640), job["FRAMES"] or 48
    survey = Survey(plane, frames, np.random.default_rng([seed, 0]))
    camera = UncooledCamera(plane, frames, np.random.default_rng([seed, 1]))
    names = [
        f"IR{n // 999 or ''}_{(_FIRST_NUMBER - 1 + n) % 999 + 1:04}.tif" for n in range(frames)
    ]
    job.add_outputs(folder, _FILES)
    job.add_outputs(folder / "frames", {name: name for name in names})
    job.results["FRAMES_FOLDER"] = str(folder / "frames")
    info = RasterInfo((frames, *plane), np.dtype("f4")).with_meaning("f4", unit="K")
    truths = job.writer("TRUTH", info)

    def take(frame: int) -> Array:
        random = np.random.default_rng([seed, 2, frame])
        truth = (survey.view(frame) + random.normal(0, NOISE, plane)).astype(np.float32)
        metres = survey.centres[frame] * _FOOTPRINT / plane[1]
        east, north = np.array([metres.real, -metres.imag]) + random.normal(0, _GPS_ERROR, 2)
        longitude = _ORIGIN[0] + np.degrees(east / EARTH_RADIUS) / np.cos(np.radians(_ORIGIN[1]))
        latitude = _ORIGIN[1] + np.degrees(north / EARTH_RADIUS)
        yaw = survey.yaw[frame] + random.normal(0, _COMPASS_ERROR)
        tags = drone_tags(_START + frame * _INTERVAL, longitude, latitude, yaw)
        own = RasterInfo((1, *plane), info.dtype, header=info.header, tags=tags)
        values = camera.read(frame, truth).astype(np.float32) if faults else truth
        name = names[frame]
        with closing(create_geotiff(job.document(name), name, own, BAND, compress=False)) as file:
            file.write(values[None], BAND, 0)
        del job.results[name]
        return truth

    for truth in job.map(take, range(frames), 1.0):
        truths.append(truth[None])
    offsets = zip(names, camera.offsets * faults)
    write_table(job.document("TRUTH_OFFSETS"), ("frame", "offset"), offsets)
    job.save_mask(camera.mask * faults, "TRUTH_MASK")
