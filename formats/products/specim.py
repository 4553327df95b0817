"""Specim's raw captures: their detectors, saturation, dark lines and lost frames."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..raster.info import RasterInfo
from ..raster.recording import Recording
from ..tables.text import read_text
from .companions import beside
from .sensors import Sensor, integration_times, raw_sensor

_FENIX_VNIR, _FENIX_SWIR = 4095, 65535  # the first for each sample that is binned
_COUNTER = 2**16  # frames, after which the counter starts again
_PROBES = 9  # pairs of lines, of which most differ by 1 if there is a counter


class Detector(NamedTuple):
    """`binning` is spectral, then spatial, and `tint` is in ms. None is what the header omits.

    Binning adds readings up, but one that `averages_bands` takes their mean along the spectrum.
    """

    bands: slice
    binning: tuple[int, int] | None
    tint: float | None
    averages_bands: bool


def detectors(info: RasterInfo) -> list[Detector]:
    """Return a header's one detector, or the Fenix's two if it tells where they meet."""
    times, bands, second = integration_times(info), info.shape[0], _pair(info, "vimg2")
    is_fenix = second is not None or "fenix" in (info.key("sensor type") or "").lower()

    def detector(first: int, stop: int, *endings: str) -> Detector:
        binnings = (_pair(info, f"binning{ending}") for ending in endings)
        tints = (times.get(f"tint{ending}") for ending in endings)
        binning, tint = next(filter(None, binnings), None), next(filter(None, tints), None)
        return Detector(slice(first, stop), binning, tint, is_fenix)

    if second is None or not 1 < second[0] <= second[1] == bands:
        return [detector(0, bands, "")]
    meeting = second[0] - 1
    return [detector(0, meeting, "1", "_vnir", ""), detector(meeting, bands, "2", "_swir")]


def fenix_saturation(info: RasterInfo, sensor: Sensor) -> Array | None:
    """Return the level at which each band of a Fenix saturates, or None if that is not known."""
    found = detectors(info)
    if "FENIX" not in sensor.name or len(found) < 2 or found[0].binning is None:
        return None
    levels = np.full(info.shape[0], _FENIX_SWIR)
    levels[found[0].bands] = _FENIX_VNIR * found[0].binning[1]
    return levels


def first_dark_line(capture: Recording, stated: int) -> int:
    """Most Eagle headers name the last lit line. The frame counter jumps as the shutter closes.

    Where it does not tell, the dark lines begin with the larger change of level.
    """
    sensor = raw_sensor(capture.info)
    if not (sensor and "EAGLE" in sensor.name) or stated + 2 > capture.shape[0]:
        return stated
    frames = capture.read(stated - 1, stated + 2).astype(float)
    jumps = np.diff(frames[:, 0, 0]) % _COUNTER != 1
    if jumps[0] != jumps[1]:
        return stated + int(jumps[1])
    return stated + int(np.abs(np.diff(np.median(frames, (1, 2)))).argmax())


def frame_numbers(capture: Recording) -> Array | None:
    """Return each line's frame, from 0, or None if the capture has no frame counter.

    Only where the counter has run ahead of the lines are more than a few of them read.
    """
    sensor, lines = raw_sensor(capture.info), capture.shape[0]
    if not (sensor and sensor.telemetry == "1:0") or lines < 2:
        return None

    def lost(first: int, last: int) -> float:
        before, after = (float(capture.read(at, at + 1)[0, 0, 0]) for at in (first, last))
        return (after - before - (last - first)) % _COUNTER

    probes = np.unique(np.linspace(0, lines - 2, _PROBES).astype(int)).tolist()
    if np.mean([lost(line, line + 1) == 0 for line in probes]) <= 0.5:
        return None
    steps, spans = np.r_[0, np.ones(lines - 1, int)], [(0, lines - 1)]
    for first, last in spans:
        if not (count := lost(first, last)):
            continue
        if last > first + 1:
            spans += [(first, (first + last) // 2), ((first + last) // 2, last)]
        elif count < _COUNTER / 2:
            steps[last] += int(count)
        else:
            raise BlindpixError(
                f"The frame counter of {capture.name} stops or runs backwards at line {last}, so "
                "the times of the later lines are unknown. Give LINE_TIMES, or cut it there."
            )
    return np.cumsum(steps)


def logged_losses(capture: Recording) -> int:
    """Return the count of dropped frames in the log that Lumo writes beside a capture."""
    logs = [log for file in capture.files[:1] for log in beside(file, file.stem, r"\.log")]
    found = re.search(r"incidents, (\d{1,9}) dropped frames", "".join(map(read_text, logs)))
    return int(found[1]) if found else 0


def _pair(info: RasterInfo, key: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"[{ ]*([1-9]\d{0,5})[ ,]+([1-9]\d{0,5})[ }]*", info.key(key) or "")
    return (int(match[1]), int(match[2])) if match else None
