"""Stripes: simulated faults in real and simulated scenes."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...algorithms.codes import Array
from ...workflows.api import detect_stripes, repair, simulate
from ..striped_scenes import load, pieced, save, striped
from ..table import Table

METHODS = ("adaptive", "jung", "difference")
try:
    from algotom.prep.removal import remove_dead_stripe
except ImportError:
    remove_dead_stripe = None

_SEEDS = range(1, 11)
_SIZE = 1300
_PEER = "algotom remove_dead_stripe"
_NO_PEER = "not run: algotom is missing; pip install -r benchmarks/requirements.txt"


def tables(folder: Path, data: Path) -> Iterator[Table]:
    band = load(data / "scenes/sentinel2_swir.tif")
    scenes = {
        f"Sentinel-2 pieced to {_SIZE} by {_SIZE}": lambda rng: pieced(band, _SIZE, rng),
        "Sentinel-2 as it is, 500 by 500": lambda rng: band,
    }
    for name, make in scenes.items():
        for small, sizes in ((False, "evenly spread"), (True, "log-uniform")):
            cases = (striped(make(r), r, mostly_small=small) for r in _generators())
            files = ((save(folder / "in.tif", image), errors != 0) for image, errors in cases)
            yield _detection(f"{name}, gain errors of 2 to 50 % {sizes}", folder, files)
    runs = (simulate(output=folder, scenario="stripes", seed=seed) for seed in _SEEDS)
    files = ((Path(run["SCENE"]), load(run["TRUTH_MASK"])[0] > 0) for run in runs)
    yield _detection("The scenario stripes: coast, clouds and a no-data border", folder, files)
    yield _clean(folder, data)
    yield _repairs(folder, band)


def _generators() -> Iterator[np.random.Generator]:
    return map(np.random.default_rng, _SEEDS)


def _marked(folder: Path, path: Path) -> dict[str, Array]:
    """Return the (band, column) planes that each method marks. The peer marks what it changes."""
    marked = {}
    for method in METHODS:
        marked[method] = load(
            detect_stripes(input=path, output=folder / "mask.tif", method=method)["OUTPUT"]
        ).astype(bool)
    if remove_dead_stripe:
        image = np.maximum(load(path), 0).astype(np.float32)  # it knows no no-data
        bands = image.reshape(-1, *image.shape[-2:])
        changes = [(remove_dead_stripe(band, residual=False) != band).any(0) for band in bands]
        marked[_PEER] = np.array(changes)
    return marked


def _detection(title: str, folder: Path, cases: Iterator[tuple[Path, Array]]) -> Table:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for path, bad in cases:
        paired = bad & (np.convolve(bad, [1, 0, 1], "same") > 0)
        for method, (marked,) in _marked(folder, path).items():
            counts[method].update(
                bad=bad.sum(),
                found=(marked & bad).sum(),
                paired=paired.sum(),
                paired_found=(marked & paired).sum(),
                false=(marked & ~bad).sum(),
                far=(marked & ~ndimage.binary_dilation(bad)).sum(),
            )
    fractions = ("found", "bad"), ("paired_found", "paired"), ("false", "bad"), ("far", "bad")
    rows = [
        [method, *(f"{100 * count[top] / count[bottom]:.1f} %" for top, bottom in fractions)]
        for method, count in counts.items()
    ]
    if not remove_dead_stripe:
        rows.append([_PEER, _NO_PEER, "", "", ""])
    return Table(
        f"{title}; {counts['jung']['bad']} faulty columns in {len(_SEEDS)} images",
        ["Method", "Found", "Of those side by side", "False", "False, not beside a fault"],
        rows,
    )


def _clean(folder: Path, data: Path) -> Table:
    names = "sentinel2_swir", "aviris_jasper_ridge"
    marked = [_marked(folder, data / f"scenes/{name}.tif") for name in names]
    rows = [[m, *(f"{each[m].sum()} of {each[m].size}" for each in marked)] for m in marked[0]]
    if not remove_dead_stripe:
        rows.append([_PEER, _NO_PEER, ""])
    return Table("Columns marked in undamaged scenes", ["Method", *names], rows)


def _repairs(folder: Path, band: Array) -> Table:
    rng = np.random.default_rng(1)
    truth = pieced(band, _SIZE, rng)
    image, errors = striped(truth, rng, mostly_small=False)
    files = {"input": save(folder / "in.tif", image), "mask": folder / "mask.tif"}
    detect_stripes(input=files["input"], output=files["mask"])
    results = {"none": image}
    for method in ("adaptive", "rescale", "spatial"):
        results[method] = load(repair(**files, output=folder / "out.tif", method=method)["OUTPUT"])
    if remove_dead_stripe:
        results[_PEER] = remove_dead_stripe(image.astype(np.float32))
    rows = []
    for name, result in results.items():
        squares = np.square(result - truth.astype(float))
        parts = squares[:, errors != 0], squares[:, errors == 0]
        rows.append([name, *(f"{np.sqrt(part.mean()):.1f}" for part in parts)])
    if not remove_dead_stripe:
        rows.append([_PEER, _NO_PEER, ""])
    return Table("RMSE in DN after repair", ["Repair", "Faulty columns", "Good columns"], rows)
