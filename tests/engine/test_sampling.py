"""The sampler returns frames from all along a file, with their true numbers."""

import numpy as np
import pytest
from handmade import envi

from blindpix.engine.job import Job
from blindpix.engine.sampling import frames_within, sample, spread_spans


@pytest.fixture
def numbered(tmp_path):
    """1,000 frames of 2 by 3, each of which reads its own number plus 1."""
    return envi(tmp_path / "in.bil", np.arange(1, 1001, dtype="f4").repeat(6).reshape(-1, 2, 3))


def sampled(path, wanted, options=None, **settings):
    with Job("sample", inputs={"INPUT": path}, **(options or {})) as job:
        return sample(job, job.source("INPUT"), wanted, 1, **settings)


@pytest.mark.parametrize(
    ("wanted", "run", "span", "count"),
    [(50, 1, None, 50), (64, 16, None, 64), (5, 16, None, 5), (20, 4, (300, 400), 20)],
)
def test_every_stretch_gives_one_run(numbered, wanted, run, span, count):
    numbers, frames = sampled(numbered, wanted, run=run, span=span)
    assert len(numbers) == count
    assert np.array_equal(frames[:, 1, 2], numbers + 1)
    runs = numbers.reshape(-1, min(run, count))
    assert (np.diff(runs) == 1).all()
    assert (np.histogram(numbers, len(runs), span or (0, 1000))[0] == runs.shape[1]).all()


@pytest.mark.parametrize("wanted", [30, 5000])
def test_threads_and_blocks_change_nothing(numbered, wanted):
    one = sampled(numbered, wanted, {"threads": 1})
    other = sampled(numbered, wanted, {"threads": 3, "block_frames": 7})
    assert len(one.numbers) == min(wanted, 1000)
    assert all(map(np.array_equal, one, other))


def test_only_what_is_kept_is_held(numbered):
    numbers, kept = sampled(numbered, 10, keep=lambda block: block.values[:, 0, 0])
    assert np.array_equal(kept, numbers + 1)


@pytest.mark.parametrize("period", [2, 5, 10, 16])
def test_the_choice_follows_no_rhythm_of_a_scanner(period):
    firsts = np.array(spread_spans((0, 16_000), 200, 1))[:, 0]
    assert np.bincount(firsts % period, minlength=period).min() >= 0.5 * 200 / period


def test_a_budget_of_samples_gives_frames_between_two_limits(numbered):
    with Job("sample", inputs={"INPUT": numbered}) as job:
        counts = [frames_within(job.source("INPUT"), each, 4, 64) for each in (1, 63, 10**6)]
    assert counts == [4, 10, 64]
