"""A treatment for frames that come later, with all that reading them alike takes."""

from __future__ import annotations

from dataclasses import dataclass

from ...algorithms.calibration.banding import Banding
from ...algorithms.calibration.correction import Correction
from ...algorithms.calibration.gain_offset import GainOffset
from ...algorithms.calibration.uniformity import Uniformity
from ...algorithms.codes import Array
from ...algorithms.detect import flicker_screen
from ...algorithms.detect.fill_values import Clipping
from ...algorithms.detect.onsets import Onsets
from ...algorithms.errors import BlindpixError
from ...algorithms.evidence import Evidence
from ...algorithms.model import FEWEST_FRAMES
from ...algorithms.predict.bands import BandPredictor
from ...algorithms.repair.dropouts import Dropouts
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.learnt import Completion
from ...algorithms.repair.rescaler import Rescaler
from ...algorithms.repair.transients import Spectral, TransientRemover
from ...algorithms.thresholds import Thresholds
from ...algorithms.uncertainty.model import ErrorModel
from ...algorithms.uncertainty.noise import Noise
from ...engine.job import Job
from ...engine.sources import FileSource
from ...formats.raster.layout import describe_plane
from ..pipeline.calibrate import Scaling
from ..pipeline.uncertainty import ErrorBars
from ..pipeline.uniformity import Correcting
from .treatment import Chain, Treatment


@dataclass(frozen=True)
class Fitted:
    """A `treatment`, the job's settings, and how its `FileSource` read the recording.

    Nothing of that is inferred again from a block, which may be too short to tell it.
    """

    treatment: Treatment
    limits: Thresholds
    kept: Array
    searching: bool
    calibration: str
    excluded: Array
    ignored: Array
    saturation: float | None
    ceilings: Array | None
    clipped_at: Array | None

    @classmethod
    def of(cls, job: Job, source: FileSource, treatment: Treatment) -> Fitted:
        """Take the state of the job that fitted `treatment` to `source`."""
        settings = job.limits, job.ledger.kept, job.ledger.searching, job.parameters["CALIBRATION"]
        return cls(treatment, *settings, source.excluded, source.ignored, *source.levels)

    def chain(self, job: Job, first_frame: int | None) -> Chain:
        """Put the settings in force, and return the stages for the job's INPUT."""
        recording, plane, steps = job.recordings("INPUT")[0], self.excluded.shape, self.treatment
        if recording.shape[1:] != plane:
            raise BlindpixError(
                f"{recording.name} has {describe_plane(recording.shape[1:], job.layout)}, but the "
                f"model was fitted to {describe_plane(plane, job.layout)}. Give frames of the same "
                "detector and binning, and check AXES."
            )
        if first_frame is None and steps.correcting and steps.correcting.scanner:
            raise BlindpixError(
                f"The model corrects a scanner, whose detectors take the lines of {recording.name} "
                "in turn. Give FIRST_FRAME."
            )
        fewest = flicker_screen.FEWEST_FRAMES if job.layout == "staring" else FEWEST_FRAMES
        if recording.shape[0] < fewest:
            job.warn(
                f"In blocks of under {fewest} frames, blinks and spikes stay, except those of a "
                "cube's known blinkers. Give earlier frames with the new ones, and keep the end of "
                "the result."
            )
        job.limits, job.parameters["CALIBRATION"] = self.limits, self.calibration
        job.ledger.kept, job.ledger.searching = self.kept, self.searching
        job.ledger.ran("those of the model", recording.name)
        job.ledger.evidence = Evidence(plane) if job.has("EVIDENCE") else None
        source = FileSource(
            recording,
            recording.info,
            excluded=self.excluded,
            ignored=self.ignored,
            saturation=self.saturation,
            ceilings=self.ceilings,
            clipped_at=self.clipped_at,
        )
        job.watched.append(source)
        return steps.over(job, source, first_frame or 0)


# Stored models hold these names and those of their fields. A change needs a new format version.
PARTS = (
    *(Fitted, Treatment, Thresholds, GainOffset, Scaling, Rescaler),
    *(Correcting, Uniformity, Correction, Banding),
    *(TransientRemover, Spectral, BandPredictor, Dropouts, Clipping, Onsets),
    *(Fill, Completion, ErrorBars, ErrorModel, Noise),
)
