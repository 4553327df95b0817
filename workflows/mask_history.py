"""How often each element was faulty over many acquisitions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..algorithms.codes import Defect, has, only_blinking
from ..formats.info import RasterInfo
from ..formats.reader import FileName
from .feedback import Feedback
from .job import Job
from .masks import matching_masks
from .options import Results


def mask_history(
    *, inputs: Sequence[FileName], output: FileName, feedback: Feedback | None = None
) -> Results:
    """Write the shares of the masks in which each element is bad, and in which it only blinks."""
    with Job(
        "maskhistory", inputs={"INPUTS": inputs}, outputs={"OUTPUT": output}, feedback=feedback
    ) as job:
        masks = matching_masks(job, "INPUTS")
        counts = np.zeros((2, *masks[0].shape))
        for mask in masks:
            counts += has(mask, Defect.BAD), only_blinking(mask)
        shares = (counts / len(masks)).astype(np.float32)
        info = RasterInfo((2, shares.shape[1], shares.shape[2]), shares.dtype)
        info = info.with_bands(["share bad", "share blinking"])
        job.writer("OUTPUT", info, kind="history", layout="staring").append(shares)
        good, bad = float((counts.sum(0) == 0).mean()), float((counts[0] == len(masks)).mean())
        job.results.update(ALWAYS_GOOD=good, ALWAYS_BAD=bad)
        job.info(
            f"Over {len(masks)} mask(s), {good:.2%} of the elements are always good and "
            f"{bad:.2%} always bad."
        )
    return job.results
