"""KEEP, DETECT, SENSITIVITY and EVIDENCE."""

import numpy as np
import pytest
from handmade import save_mask
from rasters import read_frames, read_plane

from blindpix.algorithms.codes import Defect, Flag, has


def clean(run, folder, **parameters):
    folder.mkdir(exist_ok=True)
    names = {key: folder / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS")}
    return run("clean", **parameters, **names, EVIDENCE=folder / "evidence.csv")


def radiance(flight):
    keys = "COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE"
    return {"INPUT": flight["SCENE"], **{key: flight[key] for key in keys}}


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
@pytest.mark.parametrize("form", ["map", "list"])
def test_a_kept_element_is_only_calibrated(run, small_flight, tmp_path, method, form):
    truth = read_plane(small_flight["TRUTH_MASK"])
    kept = has(truth, Defect.BLINKING | Defect.NOISY | Defect.WEAK)
    keep = save_mask(tmp_path / "keep.tif", kept)
    if form == "list":
        keep = run("exportmask", INPUT=keep, OUTPUT=tmp_path / "keep.csv")["OUTPUT"]
    given = {**radiance(small_flight), "METHOD": method}
    result = clean(run, tmp_path / "kept", **given, KEEP=keep, MASK=small_flight["TRUTH_MASK"])
    mask, flags = read_plane(result["OUTPUT_MASK"]), read_frames(result["OUTPUT_FLAGS"])
    assert not mask[kept].any()
    assert not flags[:, kept].any()
    assert mask[(truth != 0) & ~kept].all()
    counts, values = (read_frames(name)[:, kept] for name in (given["INPUT"], result["OUTPUT"]))
    for x, y in zip(counts.T.astype(float), values.T):
        assert np.abs(np.polyval(np.polyfit(x, y, 1), x) - y).max() < 1e-4
    ordinary = np.median(read_frames(result["OUTPUT"]), (0, 2))[np.nonzero(kept)[0]]
    assert np.median(values, 0) == pytest.approx(ordinary, rel=0.1)


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
def test_without_detection_only_the_mask_is_repaired(run, small_flight, tmp_path, method):
    given = read_plane(small_flight["TRUTH_MASK"])
    given[:, 32:] = 0
    mask = save_mask(tmp_path / "given.tif", given)
    result = clean(run, tmp_path, **radiance(small_flight), MASK=mask, DETECT=False, METHOD=method)
    changed = has(read_frames(result["OUTPUT_FLAGS"]), Flag.CHANGED)
    assert np.array_equal(read_plane(result["OUTPUT_MASK"]), given)
    assert not changed[:, given == 0].any()
    assert changed[:, has(given, Defect.BAD)].all()
    assert changed[:, given == Defect.BLINKING].any(0).mean() > 0.5
