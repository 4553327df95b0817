"""How the time of `clean` grows with the bands, in CPU time, which other work disturbs least."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.feedback import Feedback
from ..tests.support.rasters import read_frames, write_frames
from ..workflows.api import clean, simulate
from .table import Table, real_data

_BANDS = 40, 400
_SIZES = (64, 300), (320, 600)  # samples and lines
_REFERENCES = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")


class _Quiet(Feedback):
    def info(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass


def tables(folder: Path) -> Iterator[Table]:
    """`clean` on ten times the bands, and on spectra that are clipped."""
    rows = []
    for samples, lines in _SIZES:
        seconds = []
        for bands in _BANDS:
            flight = simulate(
                output=folder / "flight", samples=samples, bands=bands, lines=lines, frames=64
            )
            references = {key.lower(): flight[key] for key in _REFERENCES}
            seconds.append([_seconds(folder, flight["SCENE"], **each) for each in (references, {})])
        rows.append([samples, lines, *(f"{ratio:.1f}" for ratio in np.divide(*seconds[::-1]))])
    columns = ["Samples", "Lines", "To radiance", "Without references"]
    yield Table(f"CPU time of {_BANDS[1]} bands over that of {_BANDS[0]}", columns, rows)

    cube, rows = read_frames(real_data() / "scenes/aviris_jasper_ridge.tif"), []
    for factor in (1.3, 1.6, 2.5):
        bright = np.rint(cube * factor).astype(np.uint16)
        whole, clipped = (
            _seconds(folder, write_frames(folder / "cube.bil", each))
            for each in (bright, np.minimum(bright, 4095))
        )
        rows.append([factor, f"{np.mean(bright >= 4095):.0%}", f"{clipped / whole:.1f}"])
    columns = ["Times as bright", "Samples clipped", "CPU time over that without clipping"]
    yield Table("Jasper Ridge, clipped at 4095", columns, rows)


def _seconds(folder: Path, scene: Path, **settings: Any) -> float:
    """Return the better of two tries."""
    tries = []
    for _ in range(2):
        begun = time.process_time()
        clean(input=scene, output=folder / "output.bil", threads=1, feedback=_Quiet(), **settings)
        tries.append(time.process_time() - begun)
    return min(tries)
