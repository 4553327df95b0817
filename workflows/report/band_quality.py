"""The report of `bandquality`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.evidence import COUNTS
from ...algorithms.stats import robust
from ...engine.about import version
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.values import stated_unit
from . import charts
from .page import Methods, Section, count, percentage, size_of, write_page

_TITLES = {
    "snr": "Signal-to-noise ratio",
    "nedt_k": "NEdT at 300 K, in K",
    "noise": "Noise",
    "striping": "Striping",
    "bad_fraction": "Fraction of bad elements",
}


def write_report(job: Job, source: Source, columns: Mapping[str, Array], reasons: Array) -> None:
    """Write REPORT, from the table's columns and the reason against each band."""
    bad = reasons != ""
    curves = {title: columns[k] for k, title in _TITLES.items() if np.isfinite(columns[k]).any()}
    verdict = [
        f"The suggested bad-band list holds {bad.sum():,} of {count(len(bad), 'band')}.",
        *(
            f"The median {name} is {robust.median(columns[key]):.3g}{unit}."
            for key, name, unit in (("snr", "signal-to-noise ratio", ""), ("nedt_k", "NEdT", " K"))
            if _TITLES[key] in curves
        ),
    ]
    unit = stated_unit(source.info) or COUNTS  # the columns are scaled
    text = f"Noise and striping are standard deviations, in {unit}. Bad bands are shaded."
    pictures = [("Quality by band", charts.by_band(curves, bad))] if curves else []
    sections = [Section("By band", text, pictures)]
    if bad.any():
        rows = [(str(band + 1), str(reasons[band])) for band in np.flatnonzero(bad)]
        text = "The table's column bbl holds this list as an ENVI header takes it."
        sections.append(Section("Suggested bad bands", text, table=[("Band", "Reason"), *rows]))
    methods = [
        f"The noise, striping and faulty elements of each band of the recording, "
        f"{size_of(source)}, were measured with Blindpix {version()}.",
        f"A band was rejected if its signal was below {job['LEAST_SNR']:g} times its noise or its "
        f"striping, if over {percentage(job['MOST_BAD'], 1)} of it was bad or saturated, or if it "
        f"held no data. That left {count(int((~bad).sum()), 'band')}.",
    ]
    write_page(job, source, "Band quality of", verdict, sections, Methods(methods))
