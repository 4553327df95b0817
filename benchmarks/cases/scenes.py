"""`clean` on real recordings: EMIT's frames, a cube without references, and dropouts."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.codes import Array, Defect, has
from ...algorithms.simulate.faults import clustered
from ...tests.support.rasters import read, read_frames, read_plane, write_frames
from ...workflows.api import clean
from ..table import Table

EMIT_WINDOW = np.s_[14:315, 24:1266]  # the rows and columns that the team's map covers


def emit_files(data: Path) -> tuple[Path, Path, Array]:
    """Return the dark frames, the lit ones and the team's map of bad elements."""
    dark, lit = (data / f"emit/emit20220305t{time}_subset_raw" for time in ("002444", "002601"))
    return dark, lit, read(data / "emit/EMIT_BadElements_20220307").squeeze() < 0


def with_wrong_gains(frames: Array, seed: int) -> tuple[Array, Array]:
    """Kill 1.2 % of the elements or put their gain off by 30 to 60 %. Also return which."""
    rng = np.random.default_rng(seed)
    bad = clustered(frames.shape[1:], round(0.012 * frames[0].size), rng)
    gains = 1 + rng.choice([-1, 1], bad.shape) * rng.uniform(0.3, 0.6, bad.shape)
    gains[rng.random(bad.shape) < 1 / 3] = 0
    return np.rint(frames * np.where(bad, gains, 1)).astype(frames.dtype), bad


def tables(folder: Path, data: Path) -> Iterator[Table]:
    def run(cube: Path, **references: Any) -> tuple[Array, Array]:
        outputs = {
            name: folder / f"{name}.tif" for name in ("output", "output_mask", "output_flags")
        }
        clean(input=cube, **references, **outputs)
        return read_plane(outputs["output_mask"]), read_frames(outputs["output_flags"]) != 0

    dark, lit, team = emit_files(data)
    flagged = (run(lit, cold=dark, warm=lit)[0] != 0)[EMIT_WINDOW]
    agreed = (flagged & team[EMIT_WINDOW]).sum()
    result = f"{flagged.sum()} flagged; {agreed} ({agreed / flagged.sum():.0%}) on the team's map"
    rows = [["EMIT, dark and lit frames", "real", result]]

    path = data / "scenes/aviris_jasper_ridge.tif"
    found, false = [], []
    for seed in (1, 2, 3):
        damaged, bad = with_wrong_gains(read_frames(path), seed)
        mask = run(write_frames(folder / "damaged.tif", damaged))[0]
        found.append(has(mask, Defect.BAD)[bad].mean())
        false.append((mask != 0)[~bad].mean())
    result = f"{np.mean(found):.1%} found; {np.mean(false):.2%} of good elements flagged"
    rows.append(["Jasper Ridge, 1.2 % dead or off by 30 to 60 %, 3 seeds", "injected", result])
    rows.append(["Jasper Ridge as it is", "none", f"{run(path)[1].mean():.2%} of samples altered"])

    path = data / "scenes/hirise_dropouts.tif"
    altered, dropouts = run(path)[1], read_frames(path) == 0
    result = f"{altered[dropouts].mean():.1%} replaced; {altered[~dropouts].mean():.2%} of others"
    dark = (read_frames(folder / "output.tif") < 60).mean()
    result += f"; {dark:.2%} left under 60 DN"
    rows.append(["HiRISE, dropouts to 0", "real", result])
    yield Table("Real recordings, with defaults", ["Data", "Faults", "Result"], rows)
