"""What holds for every tool that repairs, whatever the storage and the gaps in its input."""

import numpy as np
import pytest
import rasters
from handmade import DEAD, HOT, envi, save_mask, scene, view

from blindpix.algorithms.block import to_type
from blindpix.engine.job import Job
from blindpix.workflows.api import clean, repair, repair_blinks, suppress_flicker
from blindpix.workflows.pipeline.series import measure_series

METHODS = ("adaptive", "neighbours", "spatial", "spectral", "quadratic", "rescale", "nodata")
BLINKER, MISCALIBRATED = (6, 11), (9, 4)
NODATA, SATURATION = 5, 15000
FILLERS = {"nan": np.nan, "huge": -3.4e38, "nodata": NODATA, "saturated": 16383, "dropped": 0}
STARING = ("clean-staring", "suppressflicker")
WORK = {
    "clean": (clean, ("cold", "warm"), {}),
    "clean-liu2022": (clean, ("cold", "warm"), {"method": "liu2022"}),
    "clean-scene": (clean, (), {}),
    "clean-staring": (clean, ("cold", "warm"), {"layout": "staring"}),
    "repairblinks": (repair_blinks, ("mask",), {}),
    "suppressflicker": (suppress_flicker, ("mask",), {}),
    **{f"repair-{method}": (repair, ("mask",), {"method": method}) for method in METHODS},
}


def ground(dtype="u2"):
    frames = scene(160).astype(dtype)
    frames[np.random.default_rng(4).random(160) < 0.15, BLINKER[0], BLINKER[1]] += 90
    return frames


def worked(name, folder, frames, *, storage="bil", keys="", lit=slice(None), **options):
    """Return the values and flags, as frames."""
    function, needs, settings = WORK[name]
    staring = name in STARING
    axes = (1, 0, 2) if staring else (0, 1, 2)
    folder.mkdir()
    mask = np.zeros(frames.shape[1:])
    mask[DEAD], mask[HOT], mask[BLINKER], mask[MISCALIBRATED] = 1, 2, 256, 512
    files = {"mask": save_mask(folder / "mask.tif", mask, "staring" if staring else "pushbroom")}
    for seed, (key, level) in enumerate((("cold", 1000), ("warm", 4000))):
        light = np.zeros(frames.shape[2])
        light[lit] = level
        files[key] = envi(folder / f"{key}.raw", view(light, 64, seed).transpose(axes))
    if storage == "tif":
        source = rasters.write_frames(folder / "c.tif", frames.transpose(axes))
    else:
        order = ">" if storage == "bip" else "<"
        source = envi(
            folder / "c.raw", frames.transpose(axes), keys, interleave=storage, order=order
        )
    outputs = {"output": folder / f"out.{storage}", "output_flags": folder / f"flags.{storage}"}
    function(input=source, **{key: files[key] for key in needs}, **outputs, **settings, **options)
    return [rasters.read_frames(path).transpose(axes) for path in outputs.values()]


@pytest.mark.parametrize("name", WORK)
def test_storage_blocks_and_threads_change_nothing(tmp_path, name):
    frames = ground("f4")
    values, flags = worked(name, tmp_path / "bil", frames)
    assert flags.any() and values.dtype == frames.dtype
    assert values[flags == 0].tobytes() == frames[flags == 0].tobytes()
    for storage, block_frames, threads in (("bsq", 7, 1), ("bip", 1000, 2), ("tif", 33, 3)):
        reading = {"storage": storage, "block_frames": block_frames, "threads": threads}
        other_values, other_flags = worked(name, tmp_path / storage, frames, **reading)
        np.testing.assert_array_equal(other_flags, flags)
        np.testing.assert_allclose(other_values, values, rtol=1e-5)


@pytest.mark.parametrize("gap", FILLERS)
@pytest.mark.parametrize("name", [name for name in WORK if name != "repair-nodata"])
def test_gaps_are_flagged_and_poison_nothing(tmp_path, name, gap):
    whole = ground("f4" if gap in ("nan", "huge") else "u2")
    holes = np.zeros(whole.shape, bool)
    holes[[0, 70, 71, 72]] = True
    if gap != "dropped":
        holes |= np.random.default_rng(8).random(whole.shape) < 0.01
        holes[100:120, :, 6:9] = True  # about the dead element
    frames = np.where(holes, np.array(FILLERS[gap], whole.dtype), whole)
    if gap == "nan":
        frames[70:73] = np.array([np.inf, -np.inf, np.nan])[:, None, None]
    reading = {"keys": f"data ignore value = {NODATA}", "saturation": SATURATION}
    values, flags = worked(name, tmp_path / "gaps", frames, **reading)
    changed = flags & 39 != 0
    assert flags[holes].all() and not (flags[~holes] & 8).any()
    assert values[~changed].tobytes() == frames[~changed].tobytes()
    assert not changed[[0, 70, 71, 72]].any() or name in STARING
    # The scene spans 2,900 to 4,400 counts, and a filler that leaked in would lie far outside.
    assert ((values[changed] > 2700) & (values[changed] < 4700)).all()


@pytest.mark.parametrize("name", ["clean", "clean-scene", "clean-staring"])
def test_an_unlit_margin_is_left_as_it_is(tmp_path, name):
    frames = ground()
    frames[:, :, 16:] = view(0, len(frames), 7)[:, :, 16:]
    values, flags = worked(name, tmp_path / "margin", frames, lit=slice(16))
    assert flags[:, DEAD[0], DEAD[1]].all()
    assert (flags[:, :, 16:] != 0).mean() < 0.001
    np.testing.assert_array_equal(values[flags == 0], frames[flags == 0])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"])
def test_integers_round_and_never_wrap(dtype):
    dtype, limits = np.dtype(dtype), np.iinfo(dtype)
    found = to_type(np.array([-1e30, 2.4, 2.6, 6.8, 7.2, 1e30]), dtype, nodata=7).tolist()
    assert found[:5] == [limits.min, 2, 3, 6, 8]
    assert limits.max - 2048 * (dtype.itemsize == 8) <= found[5] <= limits.max


@pytest.mark.parametrize("filler", [3.4e38, -3.4e38])
def test_an_undeclared_fill_value_is_no_saturated_reading(tmp_path, filler):
    views = [view(level, 8, level).astype("f4") for level in (1000, 2000, 3000)]
    views[1][3, 5, 5] = filler
    inputs = {"INPUTS": [rasters.write_frames(tmp_path / f"{n}.tif", views[n]) for n in range(3)]}
    with Job("spectralangle", inputs=inputs) as job:
        series = measure_series(job, "INPUTS", job.series("INPUTS"), 3)
    assert series.levels[1, 5, 5] == pytest.approx(np.delete(views[1][:, 5, 5], 3).mean())
    assert np.isfinite(series.noise).all()
