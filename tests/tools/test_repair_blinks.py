"""`repairblinks METHOD=adaptive`, on faults that are placed one by one."""

from functools import partial

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from rasters import read_frames, write
from scipy import ndimage
from sound_scene import SIGMA, noisy_truth, treated

from blindpix import arrays
from blindpix.algorithms.codes import Defect, Flag


@pytest.fixture
def sound(small_flight):
    return noisy_truth(small_flight)


@pytest.fixture
def mend(run, tmp_path):
    return partial(treated, run, "repairblinks", tmp_path)


def test_steps_are_subtracted_and_the_measurement_is_kept(sound, mend):
    steps = np.zeros(sound.shape, np.float32)
    steps[3::17, 5, 5] = 12  # one line at a time
    steps[40:100, 20, 9] = steps[200:230, 20, 9] = -15  # three blinkers in a column
    steps[80:140, 21, 9] = 40
    steps[::5, 30, 9] = 10
    steps[20:60, 12, 30], steps[100:130, 12, 30], steps[170:200, 12, 30] = 10, 22, -14
    steps[50:90, 33, 50] = steps[80:130, 33, 51] = steps[70:120, 33, 0] = 20  # neighbours; an edge
    after, flags, mask = mend(sound + SIGMA * steps)
    assert np.array_equal(flags, (steps != 0) * Flag.BLINK_REMOVED)
    assert np.array_equal(mask, steps.any(0) * Defect.BLINKING)
    # A replacement would lose each sample's own noise, and so differ by a whole sigma.
    assert np.sqrt(np.mean((after - sound)[steps != 0] ** 2)) < 0.5 * SIGMA


def test_a_known_blinker_may_gain_a_level_or_be_hit_outside_the_sample():
    """The kept levels must not explain what is new, nor may the search lose what they do."""
    rng = np.random.default_rng(0)
    ground = ndimage.gaussian_filter(rng.normal(0, 300, (400, 1, 40)), (2, 0, 2))
    sound = (
        1000 + ground * np.linspace(1, 2, 24)[:, None] + rng.normal(size=(400, 24, 40))
    ).astype("f4")
    steps = np.zeros_like(sound)
    steps[np.arange(400) % 25 < 6, 5, 5::10] = 15
    model = arrays.characterise((sound + steps)[:200], "line,band,sample")
    steps[310:322, 5, 15], steps[315, 5, 25] = -20, 60
    found = model.apply((sound + steps)[200:])
    assert np.array_equal(found.flags != 0, steps[200:] != 0)
    assert np.abs(found.data - sound[200:]).max() < 4


def test_the_true_level_need_not_be_the_commonest(sound, mend):
    frames = sound.copy()
    frames[30:260, 20, 9] += 15 * SIGMA
    after, flags, _ = mend(frames)
    assert np.flatnonzero(flags[:, 20, 9]).tolist() == list(range(30, 260))
    assert np.abs(after - sound).max() < SIGMA


def test_an_element_calibrated_between_its_states(sound, mend):
    frames = sound.copy()
    at = np.s_[:, 20, [9, 12, 30, 45]]
    frames[at] += SIGMA * np.where(np.arange(300) % 30 < 10, 14, -10)[:, None]
    assert np.abs(mend(frames)[0] - sound)[at].mean() < 0.2 * SIGMA


def test_what_has_no_clean_level_is_replaced(sound, mend):
    frames = sound.copy()
    frames[77, 10, 10] += 30 * SIGMA
    frames[[20, 60, 100], 25, 25] += SIGMA * np.array([20, -45, 90])
    after, flags, _ = mend(frames)
    assert np.array_equal(flags, (frames != sound) * Flag.PASSING_FAULT)
    assert np.abs(after - sound).max() < 4 * SIGMA


def test_dropouts_are_replaced_but_a_border_is_not(sound, mend):
    frames = sound.copy()
    frames[100, 7:9, 10:35] = frames[150:152, :, 20:45] = 0
    dropouts = frames == 0
    line, column = np.ogrid[:300, :64]
    border = column < (line - 200) / 3
    frames.transpose(1, 0, 2)[:, border] = 0
    after, flags, _ = mend(frames)
    assert (flags[dropouts] == Flag.PASSING_FAULT).all()
    assert np.abs(after - sound)[100].max() < 5 * SIGMA
    assert np.abs(after - sound)[150:152].mean() < 10 * SIGMA
    assert not flags.transpose(1, 0, 2)[:, border].any()


def test_one_band(data, mend):
    image = read_frames(data / "scenes/sentinel2_swir.tif").astype(np.float32)
    assert not mend(image)[1].any()
    blinks = np.arange(500) % 20 < 4
    damaged = image.copy()
    damaged[blinks, 0, 200] += 2000
    after, flags, _ = mend(damaged)
    assert np.array_equal(np.nonzero(flags)[2], [200] * np.count_nonzero(flags))
    assert (flags[blinks, 0, 200] != 0).mean() > 0.95
    assert np.median(np.abs(after - image)[blinks, 0, 200]) < 100


def test_staring_frames_are_sent_to_the_right_tool(run, tmp_path):
    frames = write(tmp_path / "frames.tif", np.ones((9, 8, 8), np.uint8))
    with pytest.raises(QgsProcessingException, match="suppressflicker"):
        run("repairblinks", INPUT=frames, LAYOUT="staring", OUTPUT=tmp_path / "out.tif")
