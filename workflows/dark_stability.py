"""The maker's rule that Harris et al. compare with: a limit on the scatter of dark frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.codes import Defect, classify
from ..formats.reader import FileName
from .blinkers import require_steady_input
from .job import Job
from .options import Options, Results
from .steady_frames import SteadyFrames

if TYPE_CHECKING:
    from typing_extensions import Unpack


def dark_stability(
    *,
    input: FileName,
    output: FileName,
    threshold: float = 3.0,
    absolute_threshold: float | None = None,
    **options: Unpack[Options],
) -> Results:
    """Write the mask of the elements whose standard deviation over dark frames is too large."""
    limits = {"threshold": threshold, "absolute_threshold": absolute_threshold}
    with Job(
        "darkstability",
        inputs={"INPUT": input},
        outputs={"OUTPUT": output},
        settings=limits,
        **options,
    ) as job:
        recording = job.source("INPUT")
        source = recording.appended_dark or recording
        require_steady_input(source, **limits)
        frames = SteadyFrames(job, source)
        frames.warn_of_jumps("Jumps add to every element's scatter here; blinkers takes them out.")
        deviation = np.where(source.ignored, np.nan, job.moments(source, 1.0).deviation)
        peers = deviation.reshape(1, -1) if source.staring else deviation
        # Rounding alone scatters by 0.3 steps, even where most readings never change.
        usual = np.fmax(robust.median(peers, keepdims=True), 0.3 * frames.step)
        unstable = deviation > (absolute_threshold or threshold * usual)
        if unstable.mean() > 0.5:
            job.warn(
                f"{unstable.mean():.0%} of the elements of {source.name} pass the limit, as their "
                f"median standard deviation is {robust.median(deviation.ravel()):.3g}. Raise the "
                "threshold: the maker's 0.011 is meant for calibrated data."
            )
        job.save_mask(classify((unstable, Defect.NOISY)))
    return job.results
