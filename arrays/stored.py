"""The names under which a model's parts are stored, and the migration of version 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..algorithms.calibration.calibrator import Calibrator
from ..algorithms.codes import only_blinking
from ..algorithms.detect.known_blinks import KeptLevels
from ..algorithms.kind import Kind
from ..algorithms.model.detector import DetectorModel
from ..algorithms.predict.bands import BandPredictor
from ..algorithms.repair.fill import Fill
from ..algorithms.repair.learnt import Completion
from ..algorithms.repair.rescaler import Rescaler
from ..algorithms.repair.stretches import Stretches
from ..algorithms.repair.transients import Spectral, Transients
from ..algorithms.rts.levels import Levels
from ..algorithms.stats.gain_offset import GainOffset
from ..algorithms.thresholds import Thresholds
from ..algorithms.uncertainty.model import ErrorModel
from ..algorithms.uncertainty.noise import Noise
from ..algorithms.uncertainty.sigma import ErrorBars
from ..algorithms.uniformity.banding import Banding
from ..algorithms.uniformity.correction import Correction
from ..algorithms.uniformity.corrector import Uniformity
from ..algorithms.validity.runs import PartialFaults
from ..algorithms.validity.samples import Validity
from ..formats.models import Record
from ..workflows.pipeline.later import Fitted
from .axes import Axes

# These names are the format. To change one, or what it holds, takes a new version.
RECORDS = {
    "axes": Record(Axes, "names roles layout"),
    "reading": Record(
        Fitted, "model calibration excluded ignored saturation row_levels wavelengths typical"
    ),
    "detector": Record(
        DetectorModel,
        "kind thresholds mask masked kept searching calibration flat validity uniformity "
        "rescaling transients fill error_bars",
    ),
    "kind": Record(Kind, "name"),
    "thresholds": Record(Thresholds, ""),
    "gain and offset": Record(GainOffset, "gain offset"),
    "calibration": Record(Calibrator, "to_values unit excluded monitor dark"),
    "validity": Record(Validity, "constant codes clipped_at bordered runs saturation plateaus"),
    "runs": Record(PartialFaults, "stuck_at noisy"),
    "uniformity": Record(
        Uniformity, "correction scanner banding spared noise likely proven varying"
    ),
    "correction": Record(Correction, "level reach terms errors"),
    "banding": Record(Banding, "edges witnesses signature weights centre trust sizes"),
    "rescaling": Record(Rescaler, "rows columns gain offset"),
    "transients": Record(
        Transients, "thresholds flat masked known spared enough spectral wander stretches"
    ),
    "stretches": Record(Stretches, "rows columns gain offset"),
    "spectral": Record(Spectral, "predictor candidates roads baseline noise blinkers resampled"),
    "blinkers": Record(KeptLevels, "number levels"),
    "levels": Record(Levels, "values fractions width"),
    "predictor": Record(BandPredictor, "bands centring precision unit raw"),
    "fill": Record(Fill, "targets weights correction complete bias"),
    "completion": Record(Completion, "predictor masked"),
    "error bars": Record(ErrorBars, "model flat dead excluded"),
    "errors": Record(
        ErrorModel,
        "noise banding stripes corrections staring masked predictor detail misfit fill excess",
    ),
    "noise": Record(Noise, "factor intercept slope least"),
}
# The records of version 1 that have not changed, but for fields that are no longer needed.
_UNCHANGED = {
    "Axes": "axes",
    "GainOffset": "gain and offset",
    "Scaling": "calibration",
    "Correction": "correction",
    "Banding": "banding",
    "Rescaler": "rescaling",
    "BandPredictor": "predictor",
    "Fill": "fill",
    "Completion": "completion",
    "ErrorModel": "errors",
    "Noise": "noise",
}
_REARRANGED = (
    *("Treatment", "Correcting", "Uniformity", "ErrorBars"),
    *("TransientRemover", "Spectral", "Dropouts", "Clipping", "Onsets"),
)


def from_version_1(record: str, fields: dict[str, Any]) -> Any:
    """Return today's form of a record, whose `fields` have been through this already."""
    if record in _UNCHANGED:
        kind, names = RECORDS[_UNCHANGED[record]]
        return kind(*(fields[name] for name in names.split()))
    if record == "Thresholds":
        del fields["gross"]  # which had another unit, and served only the fit
        return Thresholds(**fields, stillness=fields["new_level"])
    if record in _REARRANGED:
        return fields
    if record != "Fitted":
        raise KeyError(record)
    levels = fields["clipped_at"] if fields["ceilings"] is None else fields["ceilings"]
    reading = fields["calibration"], fields["excluded"], fields["ignored"], fields["saturation"]
    return Fitted(_detector(fields), *reading, levels, fields["wavelengths"], fields["typical"])


def _detector(fitted: dict[str, Any]) -> DetectorModel:
    steps, limits, searching = fitted["treatment"], fitted["limits"], fitted["searching"]
    mask, calibrator, fill, remover = (
        steps[name] for name in ("mask", "scaling", "fill", "remover")
    )
    kind = Kind.of(len(mask), staring=remover is None)
    kept = np.broadcast_to(fitted["kept"], mask.shape)
    masked = fitted["ignored"] | remover["masked"] if remover else fitted["ignored"]
    flat = fill.correction
    validity = uniformity = transients = errors = None
    if old := steps["correcting"]:
        found, spared = old["found"], old["kept"] | kept
        parts = found["correction"], old["scanner"], found["banding"], spared, found["noise"]
        uniformity = Uniformity(*parts, {}, False)
        validity = Validity.none(mask.shape)
    if remover:
        validity = _validity(remover["dropouts"], calibrator)
        spectral = remover["spectral"] and Spectral(**remover["spectral"], levels=None)
        spared, flat = kept | ~(only_blinking(mask) | searching), remover["correction"]
        planes = remover["masked"], remover["known"], spared
        wander = remover["wander_flag"] is not None
        transients = Transients(limits, flat, *planes, remover["enough"], spectral, wander)
    if old := steps["errors"]:
        errors = ErrorBars(old["model"], old["flat"], old["dead"], fitted["excluded"])
    known = kind, limits, mask, masked, kept, searching, calibrator, flat
    return DetectorModel(*known, validity, uniformity, steps["rescaler"], transients, fill, errors)


def _validity(dropouts: dict[str, Any], calibrator: Calibrator | None) -> Validity:
    """Version 1 took 0 for a dropout's code, and sought stuck runs in the calibrated values."""
    runs = None
    if onsets := dropouts["onsets"]:
        stuck_at = onsets["stuck_at"]
        if calibrator is not None:
            stuck_at = np.rint(calibrator.to_values.undo(stuck_at, np.s_[:]))
        runs = PartialFaults(stuck_at, onsets["noisy"])
    codes, floors = np.zeros(1, np.float32), np.full((1, 1), -np.inf)
    return Validity(dropouts["exempt"], codes, floors, dropouts["bordered"], runs)
