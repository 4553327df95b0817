"""The report of `removestripes`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algorithms.codes import Array, Flag
from ...algorithms.model.fit import Fit
from ...engine.about import version
from ...engine.job import Job
from .comparison import Comparison
from .methods import origin_of_correction
from .page import Methods, count, percentage, size_of, write_page
from .stripes import stripes_section


def write_report(job: Job, shown: Comparison, mask: Array, found: Fit, told: Sequence[str]) -> None:
    """Write REPORT, once the output is saved. `told` is what the log says of the stripes."""
    after, corrected = shown.after, shown.changes.samples(Flag.UNIFORMITY)
    headline, others = "No sample was corrected.", "All"
    if corrected:
        share = percentage(corrected, int(np.prod(after.shape, dtype=np.int64)))
        headline = f"Corrected {count(corrected, 'sample')}, {share} of the recording."
        others = "They have the flag 64, and all other"
    sentence, remains = shown.remains.measure(job)
    verdict = [headline, f"{others} usable samples are bit for bit the input.", *told, sentence]
    opening, sections = shown.pictures()
    if found.seen is not None and found.seen.significant:
        sections.append(stripes_section(job, shown.before, after, found.seen, mask))
    methods = Methods(
        [
            f"The recording, {size_of(after)}, was destriped with Blindpix {version()}, by "
            f"{origin_of_correction(job)} and without resampling.",
            headline,
        ]
    )
    title = "Destriping of"
    write_page(job, after, title, verdict, sections, methods, remains=remains, opening=opening)
