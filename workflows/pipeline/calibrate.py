"""Two-point calibration to radiance, reflectance or flat counts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...algorithms.block import Block
from ...algorithms.calibration.gain_offset import GainOffset
from ...algorithms.calibration.two_point import Response
from ...algorithms.codes import Array, Flag, has
from ...algorithms.errors import BlindpixError
from ...algorithms.stats.common_mode import common_drift
from ...algorithms.thermal.planck import body_radiance
from ...engine.job import Job
from ...engine.sources import Source, Stage
from .references import References

RADIANCE_UNIT = "W m-2 sr-1 um-1"
_TEMPERATURES = ("COLD_TEMPERATURE", "WARM_TEMPERATURE", "AMBIENT_TEMPERATURE")
_LEAST_KELVIN = 150.0  # a black body's temperature below this is taken to be in Celsius


def calibration_kind(values: Job | Mapping[str, Any], otherwise: str) -> str:
    """Check the temperatures, and return CALIBRATION. Without them auto means `otherwise`."""
    kind, (cold, warm, _) = values["CALIBRATION"], (values[name] for name in _TEMPERATURES)
    for name in _TEMPERATURES:
        if (kelvin := values[name]) is not None and not kelvin >= _LEAST_KELVIN:
            raise BlindpixError(
                f"{name} is {kelvin:g}, which looks like Celsius. Give it in kelvin: "
                f"{kelvin + 273.15:g}."
            )
    if (cold is None) != (warm is None) or (cold is None and kind == "radiance"):
        raise BlindpixError(
            "Radiance needs both COLD_TEMPERATURE and WARM_TEMPERATURE. Give both, in kelvin."
        )
    if cold is not None and warm <= cold:
        raise BlindpixError(
            f"WARM_TEMPERATURE, {warm:g} K, is not above COLD_TEMPERATURE, {cold:g} K. "
            "Correct them, or exchange them if they are swapped."
        )
    return kind if kind != "auto" else otherwise if cold is None else "radiance"


class Calibration(NamedTuple):
    """The `kind` of output, and the values of the cold and the warm reference in it."""

    kind: str
    cold: Array | float
    warm: Array | float

    @classmethod
    def of(cls, job: Job, source: Source, otherwise: str) -> Calibration:
        """Take the job's parameters, and fail before any work if wavelengths are missing."""
        kind = job.parameters["CALIBRATION"] = calibration_kind(job, otherwise)
        if kind != "radiance":
            return cls(kind, 0.0, job["PANEL_REFLECTANCE"])
        centres, widths = source.info.spectral_bands()
        if centres is None or (source.staring and np.ptp(centres) > 0):
            raise BlindpixError(
                f"{source.name} has no wavelengths, and radiance cannot be had from temperatures "
                "without them. Add them to its header, give a WAVELENGTHS table, or choose "
                "CALIBRATION=flat."
            )
        if source.staring:
            centres, widths = centres[:1], None if widths is None else widths[:1]
        cold, warm, ambient = (job[name] for name in _TEMPERATURES)
        bodies = (
            body_radiance(centres, widths, kelvin, job["BLACKBODY_EMISSIVITY"], ambient)[:, None]
            for kelvin in (cold, warm)
        )
        return cls(kind, *bodies)

    def gain_offset(self, response: Response, source: Source) -> GainOffset:
        """Return what takes counts to the output. Elements that hold no image pass through."""
        if self.kind == "flat":
            gain, offset = response.to_flat(staring=source.staring)
        else:
            gain, offset = response.to_values(self.cold, self.warm)
        return GainOffset.of(
            np.where(source.excluded, 1, gain), np.where(source.excluded, 0, offset)
        )


def calibrated(
    job: Job, source: Source, to_values: GainOffset, kind: str, references: References | None = None
) -> Source:
    """Return `source` as Float32 values of a `kind`. What cannot be calibrated becomes NaN.

    With `references`, the drift that their dark monitor shows is taken out of each frame.
    """
    lost, nodata = np.isnan(to_values.offset), source.info.nodata
    if lost.any():
        job.warn(
            f"{lost.sum():,} elements do not respond to the references, being unlit, saturated or "
            "faulty and not in MASK. They cannot be calibrated."
        )
    monitor = references.monitor if references else np.zeros(0, bool)
    dark = references.monitor_level[monitor] if references and monitor.any() else None

    def treat(block: Block) -> Block:
        values = to_values.apply(block.values)
        if dark is not None:
            values -= common_drift(block.floats()[:, monitor], dark) * (
                to_values.gain * ~source.excluded
            )
        if nodata is not None and block.holds(Flag.UNUSABLE):
            with np.errstate(over="ignore"):
                marker = np.float32(nodata) if block.values.dtype == np.float32 else nodata
            values[(block.values == marker) & has(block.flags, Flag.UNUSABLE)] = np.nan
        if lost.any():
            block.flags[:, lost] |= Flag.UNREPAIRED
        return Block(values, block.flags)

    unit = {"radiance": RADIANCE_UNIT, "reflectance": "reflectance"}.get(kind)
    marker = np.nan if nodata is not None or lost.any() else None
    return Stage(source, treat, info=source.info.with_meaning("f4", nodata=marker, unit=unit))
