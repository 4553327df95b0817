"""Flicker in hard scenes, alone and as the end of `clean`, against known truth."""

import numpy as np
import pytest
import rasters
from scipy import ndimage
from sequences import background, flicker, target

from blindpix.engine.feedback import Feedback
from blindpix.workflows.api import clean, detect_scene, repair, suppress_flicker


def scattered(ways=(-1, 1)):
    """Return 35 elements of `background`, each with a step and a duty."""
    rng = np.random.default_rng(1)
    return {
        (row, column): (rng.choice(ways) * rng.uniform(15, 100), rng.uniform(0.2, 0.9))
        for row in range(3, 40, 8)
        for column in range(3, 56, 8)
    }


def changed(tool, folder, frames, **options):
    scene = rasters.write(folder / "in.tif", frames.astype("f4"))
    tool(input=scene, output=folder / "out.tif", layout="staring", **options)
    return rasters.read(folder / "out.tif") != frames.astype("f4")


def require_targets(found, events):
    assert (events & ~found).sum() <= 0.01 * events.sum()
    assert (found & ~events).sum() <= 0.001 * events.sum()


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("blur", "contrast"), [(3, 100), (1.5, 40)])
def test_a_fast_pan(tmp_path, blur, contrast, varying):
    ground = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(160, 300)), blur)
    ground *= contrast / ground.std()
    frames = background() + [ground[n : n + 40, 2 * n : 2 * n + 56] for n in range(120)]
    events = flicker(frames, scattered(), varying=varying)
    require_targets(changed(suppress_flicker, tmp_path, frames), events)


@pytest.mark.parametrize(("ways", "varying"), [((1,), False), ((-1,), False), ((-1, 1), True)])
def test_a_fixed_pattern_as_large_as_the_flicker(tmp_path, ways, varying):
    frames = background() + np.random.default_rng(3).normal(0, 20, (40, 56))
    events = flicker(frames, scattered(ways), varying=varying)
    require_targets(changed(suppress_flicker, tmp_path, frames), events)


def test_stars_in_a_shaking_view_stay(tmp_path):
    rng, frames = np.random.default_rng(4), background()
    for frame, shift in zip(frames, rng.normal(0, 0.3, (len(frames), 2))):
        for index, place in enumerate(list(scattered())[::3]):
            frame += target((1, 40, 56), place + shift + index / 12, (0, 0), 150, 0.55)[0]
    assert not changed(suppress_flicker, tmp_path, frames).any()


@pytest.mark.parametrize("kind", ["stuck", "nearly always", "long runs"])
def test_clean_keeps_the_sound_frames_of_a_flickering_element(tmp_path, kind):
    rng, frames = np.random.default_rng(5), background(waves=50)
    events = np.zeros(frames.shape, bool)
    for (row, column), (step, duty) in scattered().items():
        on = rng.permutation(120) < (113 if kind == "nearly always" else 120 * duty)
        if kind == "long runs":
            on = np.repeat(rng.permutation(10) < 9 * duty, 12)
        events[:, row, column] = on
        stuck = 2000 + np.sign(step) * 100 + step
        frames[on, row, column] = stuck if kind == "stuck" else frames[on, row, column] + step
    require_targets(changed(clean, tmp_path, frames), events)


def test_clean_keeps_still_stars_wherever_they_fall(tmp_path):
    rng, frames = np.random.default_rng(6), background(40)
    for place in scattered():
        look = rng.uniform(20, 200), rng.uniform(0.5, 0.8)
        frames += target(frames.shape, place + rng.uniform(-0.5, 0.5, 2), (0, 0), *look)
    assert not changed(clean, tmp_path, frames).any()


def test_clean_is_the_chain_of_three_tools(tmp_path):
    frames = background(300, waves=30)
    frames += target(frames.shape, (11, 0), (0, 0.3))
    flicker(frames, scattered())
    frames[:, 7, 7], frames[:, 12, 20], frames[:, 23, 30:32] = 0, 9000, 500
    scene = rasters.write(tmp_path / "in.tif", frames.round().astype("u2"))
    one, half, two = (
        {key: tmp_path / f"{name}_{key}.tif" for key in ("output", "output_flags")}
        for name in "abc"
    )
    masks = [tmp_path / f"mask{index}.tif" for index in range(3)]
    clean(input=scene, layout="staring", output_mask=masks[0], **one)
    detect_scene(input=scene, layout="staring", output=masks[1])
    repair(input=scene, layout="staring", mask=masks[1], **half)
    suppress_flicker(
        input=half["output"], flags=half["output_flags"], mask=masks[1], output_mask=masks[2], **two
    )
    assert np.count_nonzero(rasters.read(masks[0])) == 39
    for first, second in zip((*one.values(), masks[0]), (*two.values(), masks[2])):
        np.testing.assert_array_equal(rasters.read(first), rasters.read(second))


def test_progress_moves_while_a_stretch_is_learnt(tmp_path, monkeypatch):
    class Bar(Feedback):
        def progress(self, percent):
            shown.append(percent)

    # One block, so that only the learning can report a share. No wait, so that it shows at once.
    shown, frames = [], background()
    monkeypatch.setattr("blindpix.engine.runner._POLL", 0.001)
    flicker(frames, scattered())
    changed(suppress_flicker, tmp_path, frames, feedback=Bar(), block_frames=len(frames))
    assert shown == sorted(shown)
    assert len({percent for percent in shown if 0 < percent < 100}) > 1
