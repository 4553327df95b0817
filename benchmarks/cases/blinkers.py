"""`blinkers` and `darkstability` on simulated dark frames and on two real cameras."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array, Defect, Flag
from ...formats.raster.reader import open_recording
from ...workflows.api import blinkers, dark_stability, simulate
from ..table import Table

SEEDS = (1, 2, 3)
CASES = {
    "1,024 frames": {},
    "256 frames": {"frames": 256},
    "1,024 frames, jump of 40 DN": {"jump": 40},
}


def tables(folder: Path, data: Path) -> Iterator[Table]:
    mask, flags = folder / "mask.tif", folder / "flags.tif"
    rows = []
    for case, settings in CASES.items():
        scores = []
        for seed in SEEDS:
            made = simulate(output=folder, scenario="darks", seed=seed, **settings)
            truth = _read(made["TRUTH_MASK"])
            dark_stability(input=made["SCENE"], output=mask)
            maker = _read(mask)
            blinkers(input=made["SCENE"], output=mask, output_flags=flags)
            ours, blinking = _read(mask), truth == Defect.BLINKING
            flagged, blinks = _read(flags) != 0, _read(made["TRUTH_FLAGS"]) == Flag.BLINK_REMOVED
            scores.append(
                [
                    *(1000 * np.mean((each != 0) != (truth != 0)) for each in (ours, maker)),
                    100 * np.mean(ours[blinking] == Defect.BLINKING),
                    100 * np.mean(flagged[blinks]),
                    100 * np.mean(blinks[flagged]),
                ]
            )
        spans = zip(np.min(scores, 0), np.max(scores, 0))
        rows.append([case, *(f"{low:.1f} to {high:.1f}" for low, high in spans)])
    yield Table(
        f"Simulated dark frames, range over {len(SEEDS)} seeds",
        [
            "Case",
            "Wrong in 1,000, blinkers",
            "Wrong in 1,000, darkstability",
            "Blinkers classed as such (%)",
            "Blinking samples flagged (%)",
            "Flags that are right (%)",
        ],
        rows,
    )
    rows = []
    for name in ("lwir_uniform", "mwir_uniform"):
        path = data / "staring" / f"{name}.tif"
        found = blinkers(input=path, output=mask, output_flags=flags, layout="staring")
        low_frames = np.count_nonzero(_read(flags)[:, 19, 53])
        fraction = f"{np.mean(_read(mask) != 0):.3%}"
        rows.append([name, found["BAD_COUNT"], found["BLINKING_COUNT"], fraction, low_frames])
    columns = ["Recording", "Bad", "Blinking", "Fraction", "Frames flagged at line 19, sample 53"]
    yield Table("Real cameras, 100 frames each", columns, rows)


def _read(path: Path) -> Array:
    recording = open_recording(path, "staring")
    values = recording.read()
    recording.close()
    return values
