"""`detectscene` on real staring recordings, as they are and with faults put in."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.simulate.faults import clustered
from ...tests.support.rasters import read, read_plane, write
from ...workflows.api import detect_scene
from ..table import Table

METHODS = ("adaptive", "window")
REAL = ("lwir_blackbody_scene", "lwir_uniform", "mwir_uniform", "lepton_rat", "lepton_skyline")
KINDS = ("Dead", "Hot", "Weak", "Stuck", "Noisy", "Flickering")


def tables(folder: Path, data: Path) -> Iterator[Table]:
    def flagged(path: Path, method: str = "adaptive") -> Array:
        detect_scene(input=path, output=folder / "mask.tif", layout="staring", method=method)
        return read_plane(folder / "mask.tif") != 0

    rows = []
    for name in REAL:
        masks = [flagged(data / f"staring/{name}.tif", method) for method in METHODS]
        rows.append([name, f"{masks[0].size:,}", *(f"{mask.sum():,}" for mask in masks)])
    yield Table("Elements flagged in real recordings", ["Recording", "Elements", *METHODS], rows)

    rng = np.random.default_rng(1)
    ground = read_plane(data / "scenes/sentinel2_swir.tif")
    pan = np.stack([ground[100 + n : 220 + n, 2 * n : 160 + 2 * n] for n in range(100)])
    pan = pan + rng.normal(0, 5, pan.shape)
    clips = {
        "lepton_rat": (read(data / "staring/lepton_rat.tif"), 10),
        "Pan over Sentinel-2, 100 frames": (pan, 120),
        "The same, raw": (
            pan * rng.normal(1, 0.04, (120, 160)) + rng.normal(0, 100, (120, 160)),
            120,
        ),
        "Its first frame, corrected": (pan[:1], 120),
    }
    rows = []
    for name, (frames, noise) in clips.items():
        kinds = clustered((120, 160), 288, rng) * rng.integers(1, len(KINDS) + 1, (120, 160))
        mask = flagged(write(folder / "clip.tif", _damaged(frames, kinds, noise, rng)))
        fractions = [f"{mask[kinds == kind + 1].mean():.0%}" for kind in range(len(KINDS))]
        rows.append([name, *fractions, f"{mask[kinds == 0].mean():.3%}"])
    yield Table(
        "Fraction flagged by adaptive, with 1.5 % faults put in", ["Clip", *KINDS, "Good"], rows
    )


def _damaged(frames: Array, kinds: Array, noise: float, rng: np.random.Generator) -> Array:
    frames = frames.astype(np.float32)
    dead, hot, weak, stuck, noisy, flickering = (kinds == kind + 1 for kind in range(len(KINDS)))
    frames[:, dead], frames[:, hot] = 0, 1.5 * frames.max()
    frames[:, weak] *= rng.uniform(0.3, 0.7, weak.sum())
    frames[:, stuck] = frames[0, stuck]
    frames[:, noisy] += rng.normal(0, noise, (len(frames), noisy.sum()))
    duty = rng.uniform(0.1, 0.8, flickering.sum())
    frames[:, flickering] += 5 * noise * (rng.random((len(frames), len(duty))) < duty)
    return frames
