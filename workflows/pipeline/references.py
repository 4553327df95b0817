"""The uniform references of a job, measured once for all the steps that need them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...algorithms.calibration.gain_offset import GainOffset
from ...algorithms.calibration.two_point import Response
from ...algorithms.codes import Array, Defect, has
from ...algorithms.detect.references import lit_elements, matched_levels, response_error
from ...algorithms.detect.steady_view import SteadyView, measure_view
from ...algorithms.errors import BlindpixError
from ...algorithms.published.liu2022 import monitor_drift
from ...algorithms.repair.classic import neighbours_fill
from ...algorithms.stats import robust
from ...algorithms.stats.moments import Moments
from ...engine.job import Job
from ...engine.options import chosen_rows
from ...engine.sampling import frames_within, sample
from ...engine.sources import Source
from ...formats.products.sensors import describe_integration, same_integration

_HELD_SAMPLES = 1 << 24  # of a reference; a longer one is sampled for its noise and blinks
_HELD_RUN = 16  # frames
_SHARE = 0.05  # of the progress bar, for one pass over one reference
_LEAST_LIT = 0.05  # share of the elements that must see a difference between the references


class Reference:
    """One uniform view."""

    def __init__(self, job: Job, source: Source) -> None:
        self._job, self.source, self.name = job, source, source.name

    @cached_property
    def moments(self) -> Moments:
        """The plain mean and deviation over all frames."""
        return self._job.moments(self.source, _SHARE)

    @cached_property
    def view(self) -> SteadyView:
        """The levels and noise, robust to blinks."""
        frames = sample(
            self._job,
            self.source,
            frames_within(self.source, _HELD_SAMPLES, 64),
            _SHARE,
            run=_HELD_RUN,
        ).frames
        view = measure_view(frames, staring=self.source.staring, each=self._job.each)
        if view.frames == self.source.shape[0]:
            return view
        mean = self.moments.mean  # more exact, unless a blink outside the sample moved it
        agrees = np.abs(mean - view.level) < 4 * view.noise / np.sqrt(view.frames)
        return view._replace(level=np.where(agrees & ~view.blinking, mean, view.level))

    @property
    def imaging_view(self) -> SteadyView:
        """The view, with NaN in the elements that are left alone."""
        view, ignored = self.view, self.source.ignored
        planes: list[Any] = [np.where(ignored, np.nan, plane) for plane in view[:-1]]
        return SteadyView._make([*planes, view.frames])


class References:
    """COLD, WARM and DARK, any of which may be missing. All must fit `like`, if that is given.

    `darks` holds DARK and the dark lines appended to any of the recordings.
    """

    def __init__(self, job: Job, like: Source | None = None) -> None:
        self._job = job
        sources = [job.optional(key) for key in ("COLD", "WARM", "DARK")]
        given = [source for source in (like, *sources) if source is not None]
        for source in given[1:]:
            source.require_plane_of(given[0])
        appended = {s.appended_dark.name: s.appended_dark for s in given if s.appended_dark}
        darks = [source for source in (sources[2], *appended.values()) if source is not None]
        for source in (*given[1:], *darks):  # their headers may say less than the scene's
            source.excluded = source.excluded | given[0].excluded
            source.ignored = source.ignored | given[0].ignored
        self.cold, self.warm = (Reference(job, s) if s else None for s in sources[:2])
        self.darks = [Reference(job, source) for source in darks]
        for source in given[1:]:
            if not same_integration(source.info, given[0].info):
                job.warn(
                    f"{source.name} was recorded with {describe_integration(source.info)}, but "
                    f"{given[0].name} with {describe_integration(given[0].info)}. Offsets, gains "
                    "and faults change with the integration time: choose references that match."
                )
        if self.warm and not self.cold:
            raise BlindpixError(
                f"{self.warm.name} is given as WARM without COLD. Add COLD, or give a single "
                "reference as COLD."
            )

    def pair(self, purpose: str) -> tuple[Reference, Reference]:
        """Return COLD and WARM, which `purpose` cannot do without."""
        if not (self.cold and self.warm):
            raise BlindpixError(f"{purpose} needs both COLD and WARM. Choose the two references.")
        return self.cold, self.warm

    @cached_property
    def monitor(self) -> Array:
        """Which rows are the dark monitor."""
        source = self.pair("MONITOR_ROWS")[0].source
        text = self._job.options.get("monitor_rows")
        return chosen_rows("MONITOR_ROWS", text, source.name, source.plane[0], source.layout)

    @cached_property
    def means(self) -> tuple[Array, Array]:
        """The plain mean planes of COLD and WARM, checked."""
        cold, warm = self.pair("liu2022")
        error = np.hypot(*(r.moments.deviation / np.sqrt(r.source.shape[0]) for r in (cold, warm)))
        self._require_contrast(cold.moments.mean, warm.moments.mean, error)
        return cold.moments.mean, warm.moments.mean

    @cached_property
    def views(self) -> tuple[SteadyView, SteadyView]:
        """The views of COLD and WARM, checked, and with the drift between them taken out."""
        cold, warm = self.pair("Calibration")
        error = response_error(cold.view, warm.view)
        self._require_contrast(cold.view.level, warm.view.level, error)
        drift = monitor_drift(cold.view.level, warm.view.level, self.monitor, robust.median)
        view = warm.imaging_view
        moved = view._replace(level=view.level + drift, other_levels=view.other_levels + drift)
        return cold.imaging_view, moved

    def response(self, mask: Array) -> Response:
        """Return the adaptive response, in which the faults in `mask` take their surroundings'."""
        cold, warm = self.pair("Calibration")
        staring = cold.source.staring
        low, high = matched_levels(*self.views, staring=staring)
        # Ignored bands are not judged, but they are still calibrated.
        low = np.where(cold.source.ignored, cold.view.level, low)
        span = np.where(cold.source.ignored, warm.view.level, high) - low
        lit = lit_elements(span, response_error(cold.view, warm.view), staring=staring)
        return Response(low, np.where(lit & (span > 0), span, np.nan)).mended(mask, staring=staring)

    def paper_response(self, mask: Array) -> Response:
        """Return the response as Liu et al. take it: plain means, after the 3x3 repair."""
        ignored = self.pair("liu2022")[0].source.ignored
        bad = has(mask, Defect.NEVER_TRUST) & ~ignored
        fill = neighbours_fill(bad, bad | ignored)
        cold, warm = (mean.copy() for mean in self.means)
        for plane in (cold, warm):
            plane[bad] = fill.predict(plane[None])[0]
        return Response(cold, np.where(warm > cold, warm - cold, np.nan))

    def correction(self, mask: Array) -> GainOffset | None:
        """Return the scaling that evens out raw counts, if there are two references."""
        if not (self.cold and self.warm):
            return None
        return self.response(mask).to_flat(staring=self.cold.source.staring)

    def _require_contrast(self, low: Array, high: Array, error: Array) -> None:
        cold, warm = self.pair("Calibration")
        drift = monitor_drift(low, high, self.monitor)
        span = np.where(cold.source.ignored, np.nan, high + drift - low)
        error = np.where(error > 0, error, np.nan)
        brighter, dimmer = (
            lit_elements(sign * span, error, staring=cold.source.staring).mean() for sign in (1, -1)
        )
        if dimmer > max(brighter, _LEAST_LIT):
            raise BlindpixError(
                f"WARM, {warm.name}, is dimmer than COLD, {cold.name}. They look swapped: "
                "exchange them."
            )
        if brighter < _LEAST_LIT:
            raise BlindpixError(
                f"COLD, {cold.name}, and WARM, {warm.name}, show the same level, or no valid one. "
                "Choose two references that differ in brightness and are not saturated."
            )
