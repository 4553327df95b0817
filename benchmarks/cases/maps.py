"""`removestripes` on a map grid, beside turning the image, running algotom and turning it back, and
`clean` on a resampled cube.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ... import arrays
from ...algorithms.codes import Array
from ...tests.support.maps import (
    BILINEAR,
    CUBIC,
    NEAREST,
    left,
    long_band,
    projected,
    rms,
    with_roads_and_fields,
)
from ...tests.support.rasters import read
from ..table import Table
from .uniformity import NO_PEER, peers

Method = Callable[[Array], Array]


def tables(folder: Path, data: Path) -> Iterator[Table]:
    band = read(data / "scenes/sentinel2_swir.tif")[0].astype(float)
    rng, rows = np.random.default_rng(1), []
    scenes = {
        "500 lines": band,
        "2,000 lines": long_band(band),
        "500 lines with roads and fields": with_roads_and_fields(band, rng),
    }
    for name, scene in scenes.items():
        for angle, resampling in ((12.3, "cubic"), (-71.0, "nearest")):
            order, gain = CUBIC if resampling == "cubic" else NEAREST, rng.normal(1, 0.03, 500)
            truth, seen = (projected(each, angle, order) for each in (scene, scene * gain))
            turned = {
                title: partial(_turned, peer, angle, scene.shape) for title, peer in peers().items()
            }
            errors = {title: rms(each(seen) - truth) for title, each in turned.items()}
            best = min(errors, key=errors.__getitem__, default=None)
            theirs = f"{_score(turned[best], seen, truth)}, {best}" if best else NO_PEER
            ours = _score(partial(_ours, arrays.remove_stripes, "line,sample"), seen, truth)
            rows.append([name, angle, resampling, ours, theirs])
    yield Table(
        "Fraction of the error left, and in brackets the RMS change of the sound image in per cent",
        ["Sentinel-2 with 3 % scatter", "Angle", "Resampling", "removestripes", "algotom's best"],
        rows,
    )
    yield _weak_elements(read(data / "scenes/aviris_jasper_ridge.tif").astype(float))


def _weak_elements(cube: Array) -> Table:
    rng, gain = np.random.default_rng(1), np.ones((len(cube), 1, cube.shape[2]))
    gain[rng.choice(len(cube), 20), 0, rng.choice(cube.shape[2], 20)] = 0.7
    clean, angles = partial(_ours, arrays.clean, "band,line,sample"), (11, 45, 85)

    def score(angle: float, order: int) -> str:
        return _score(clean, *(projected(each, angle, order) for each in (cube * gain, cube)))

    orders = {"nearest": NEAREST, "bilinear": BILINEAR, "cubic": CUBIC}
    return Table(
        "The same for `clean` on Jasper Ridge, with 20 elements at a gain of 0.7",
        ["Angle", *orders],
        [[angle, *(score(angle, order) for order in orders.values())] for angle in angles],
    )


def _score(method: Method, seen: Array, truth: Array) -> str:
    harm = 100 * rms(method(truth) - truth) / np.nanmean(truth)
    return f"{left(method(seen), seen, truth):.2f} ({harm:.2f})"


def _ours(tool: Callable[..., Any], axes: str, image: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", arrays.BlindpixWarning)
        return np.asarray(tool(image, axes).data)


def _turned(peer: Method, angle: float, swath: tuple[int, int], image: Array) -> Array:
    """Give the peer the true angle and the swath alone, and turn back only what it changes."""
    nearest = ndimage.distance_transform_edt(np.isnan(image), None, False, True)
    upright = _middle(ndimage.rotate(image[tuple(nearest)], angle), swath)
    return image + _middle(projected(peer(upright.copy()) - upright, angle), image.shape)


def _middle(image: Array, shape: tuple[int, ...]) -> Array:
    """Cut out the middle, which may lie between cells."""
    shift = (np.array(image.shape) - shape) / 2
    return ndimage.affine_transform(np.nan_to_num(image), np.eye(2), shift, shape)
