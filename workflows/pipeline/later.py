"""Frames that come after a model was fitted, read as its recording was."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.detect import flicker_screen
from ...algorithms.errors import BlindpixError
from ...algorithms.evidence import Evidence
from ...algorithms.kind import FEWEST_FRAMES
from ...algorithms.model.detector import DetectorModel
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.sampling import sample
from ...engine.saturation import saturation_levels
from ...engine.sources import FileSource, Source
from ...formats.raster.layout import describe_plane
from ...formats.values import CALIBRATION
from .detector import cleaned
from .identity import require_same_detector

_FEW_FRAMES = 4
_UNLIKE = 10.0  # times; counts and radiance differ by far more, and ground by less


@dataclass(frozen=True)
class Fitted:
    """A `model`, the kind of its `calibration`, and how its `FileSource` read the recording.

    A block may be too short to tell any of that. Only a saturation level that the recording did not
    show is sought in it. `typical` is the median size of a reading.
    """

    model: DetectorModel
    calibration: str
    excluded: Array
    ignored: Array
    saturation: float | None
    row_levels: Array | None
    wavelengths: Array | None
    typical: float

    @classmethod
    def of(cls, job: Job, source: FileSource, model: DetectorModel) -> Fitted:
        """Take the state of the job that fitted `model` to `source`."""
        reading = source.excluded, source.ignored, job.options.get("saturation"), source.row_levels
        bands, typical = source.info.spectral_bands()[0], _typical(job, source)
        return cls(model, job.parameters["CALIBRATION"], *reading, bands, typical)

    def cleaned(self, job: Job, first_frame: int | None) -> tuple[Source, Array]:
        """Return the job's INPUT cleaned, and a mask that is complete once that has been read."""
        recording, plane, model = job.recordings("INPUT")[0], self.excluded.shape, self.model
        if recording.shape[1:] != plane:
            raise BlindpixError(
                f"{recording.name} has {describe_plane(recording.shape[1:], job.layout)}, but the "
                f"model was fitted to {describe_plane(plane, job.layout)}. Give frames of the same "
                "detector and binning, and check AXES."
            )
        if first_frame is None and model.uniformity and model.uniformity.scanner:
            raise BlindpixError(
                f"The model corrects a scanner, whose detectors take the lines of {recording.name} "
                "in turn. Give FIRST_FRAME."
            )
        fewest = flicker_screen.FEWEST_VIDEO_FRAMES if job.layout == "staring" else FEWEST_FRAMES
        if recording.shape[0] < fewest:
            job.warn(
                f"In blocks of under {fewest} frames, blinks and spikes stay, except those of a "
                "cube's known blinkers. Give earlier frames with the new ones, and keep the end of "
                "the result."
            )
        job.limits, job.parameters["CALIBRATION"] = model.limits, self.calibration
        job.ledger.kept, job.ledger.searching = model.kept, model.searching
        job.ledger.ran("those of the model", recording.name)
        job.ledger.evidence = Evidence(plane) if job.has("EVIDENCE") else None
        source = self._source(job)
        require_same_detector(job, source, model)
        if model.calibrator is not None:
            job.applied.append(CALIBRATION)
        return cleaned(job, source, model, first_frame or 0)

    def _source(self, job: Job) -> FileSource:
        recording = job.recordings("INPUT")[0]
        centres = recording.info.spectral_bands()[0]
        if not (centres is None or self.wavelengths is None or job.layout == "staring"):
            spacing = np.ptp(self.wavelengths) / len(centres)
            if not np.allclose(centres, self.wavelengths, atol=spacing / 2):
                raise BlindpixError(
                    f"The wavelengths of {recording.name} are not those that the model was fitted "
                    "to. Give its bands in the same order, or fit a model to these."
                )
        reading: dict[str, Any] = {"excluded": self.excluded, "ignored": self.ignored}
        source = FileSource(recording, recording.info, **reading)
        top, found = saturation_levels(source, None, {"saturation": self.saturation}, job)
        reading.update(
            saturation=top, row_levels=found if self.row_levels is None else self.row_levels
        )
        source = FileSource(recording, recording.info, **reading)
        job.watched.append(source)
        typical = _typical(job, source)
        if typical > _UNLIKE * self.typical > 0 or 0 < typical < self.typical / _UNLIKE:
            job.warn(
                f"The readings of {recording.name} are about {typical:.3g}, but the model was "
                f"fitted to some of {self.typical:.3g}. Check that they are in the same unit, and "
                "not cleaned already."
            )
        return source


def _typical(job: Job, source: FileSource) -> float:
    frames = sample(job, source, _FEW_FRAMES, 0).frames
    return float(robust.median(np.abs(frames[:, ~source.ignored]).ravel()))
