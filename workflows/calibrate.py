"""Two-point calibration to radiance, reflectance or flat counts."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.block import Block
from ..algorithms.codes import Array, Flag, has
from ..algorithms.errors import BlindpixError, require_choice
from ..algorithms.scaling import Scaling
from ..algorithms.thermal.planck import band_radiance
from ..formats.reader import FileName
from .blink_calibration import steady_response
from .job import Job
from .options import Options, Results
from .references import References
from .sources import Source, Stage

if TYPE_CHECKING:
    from typing_extensions import Unpack

RADIANCE_UNIT = "W m-2 sr-1 um-1"
KINDS = ("auto", "none", "radiance", "reflectance", "flat")
METHODS = ("adaptive", "liu2022")
_LEAST_KELVIN = 150.0  # a black body's temperature below this is taken to be in Celsius


@dataclass(frozen=True)
class Calibration:
    """The calibration options, under their parameters' names."""

    calibration: str = "auto"
    cold_temperature: float | None = None
    warm_temperature: float | None = None
    blackbody_emissivity: float = 1.0
    ambient_temperature: float | None = None
    panel_reflectance: float = 1.0

    def resolved(self, otherwise: str) -> Calibration:
        """Check the options, and turn auto into radiance or, without temperatures, `otherwise`."""
        require_choice("CALIBRATION", self.calibration, KINDS)
        cold, warm = self.cold_temperature, self.warm_temperature
        for name, kelvin in asdict(self).items():
            if name.endswith("_temperature") and kelvin is not None and not kelvin >= _LEAST_KELVIN:
                raise BlindpixError(
                    f"{name.upper()} is {kelvin:g}, which looks like Celsius. Give it in kelvin: "
                    f"{kelvin + 273.15:g}."
                )
        if (cold is None) != (warm is None) or (cold is None and self.calibration == "radiance"):
            raise BlindpixError(
                "Radiance needs both COLD_TEMPERATURE and WARM_TEMPERATURE. Give both, in kelvin."
            )
        if cold is not None and warm is not None and warm <= cold:
            raise BlindpixError(
                f"WARM_TEMPERATURE, {warm:g} K, is not above COLD_TEMPERATURE, {cold:g} K. "
                "Correct them, or exchange them if they are swapped."
            )
        for name in ("blackbody_emissivity", "panel_reflectance"):
            if not 0 < getattr(self, name) <= 1.5:
                raise BlindpixError(f"{name.upper()} is a fraction, such as 0.98. Correct it.")
        if self.calibration != "auto":
            return self
        return replace(self, calibration=otherwise if cold is None else "radiance")

    def targets(self, source: Source) -> tuple[Array | float, Array | float]:
        """Return the radiance or reflectance of the cold and the warm reference."""
        if self.calibration != "radiance":
            return 0.0, self.panel_reflectance
        centres, widths = source.info.spectral_bands()
        if centres is None or (source.staring and np.ptp(centres) > 0):
            raise BlindpixError(
                f"{source.name} has no wavelengths, and radiance cannot be had from temperatures "
                "without them. Add them to its header, give a WAVELENGTHS table, or choose "
                "CALIBRATION=flat."
            )
        if source.staring:
            centres, widths = centres[:1], None if widths is None else widths[:1]
        emissivity = self.blackbody_emissivity
        cold, warm, ambient = (
            band_radiance(centres, widths, kelvin)[:, None] if kelvin else 0.0
            for kelvin in (self.cold_temperature, self.warm_temperature, self.ambient_temperature)
        )
        reflected = (1 - emissivity) * ambient
        return emissivity * cold + reflected, emissivity * warm + reflected


def calibrate(
    *,
    input: FileName,
    cold: FileName,
    warm: FileName,
    output: FileName,
    mask: FileName | None = None,
    flags: FileName | None = None,
    output_flags: FileName | None = None,
    method: str = "adaptive",
    calibration: str = "auto",
    cold_temperature: float | None = None,
    warm_temperature: float | None = None,
    blackbody_emissivity: float = 1.0,
    ambient_temperature: float | None = None,
    panel_reflectance: float = 1.0,
    **options: Unpack[Options],
) -> Results:
    """Calibrate each element by its readings of two references."""
    require_choice("METHOD", method, METHODS)
    wanted = Calibration(
        calibration,
        cold_temperature,
        warm_temperature,
        blackbody_emissivity,
        ambient_temperature,
        panel_reflectance,
    ).resolved("flat")
    with Job(
        "calibrate",
        inputs={"INPUT": input, "COLD": cold, "WARM": warm, "MASK": mask, "FLAGS": flags},
        outputs={"OUTPUT": output, "OUTPUT_FLAGS": output_flags},
        settings={"method": method, **asdict(wanted)},
        **options,
    ) as job:
        source = job.source("INPUT")
        job.save(calibrated(job, source, References(job, source), job.mask(source), wanted, method))
        del job.results["CHANGED_COUNT"]
    return job.results


def calibrated(
    job: Job, source: Source, references: References, mask: Array, wanted: Calibration, method: str
) -> Source:
    """Return `source` as Float32 in the units `wanted`. What cannot be calibrated becomes NaN."""
    kind = wanted.calibration
    if kind == "none":
        return source
    cold = references.pair(f"CALIBRATION={kind}")[0]
    targets = wanted.targets(source)
    adaptive = method == "adaptive"
    if adaptive:
        response = steady_response(job, source, references, mask)
    else:
        response = references.paper_response(mask)
    flat = kind == "flat"
    scaling = response.to_flat(staring=source.staring) if flat else response.to_values(*targets)
    excluded = source.excluded
    scaling = Scaling.of(np.where(excluded, 1, scaling.gain), np.where(excluded, 0, scaling.offset))
    lost = np.isnan(scaling.offset)
    if lost.any():
        job.warn(
            f"{lost.sum():,} elements do not respond to the references, being unlit, saturated or "
            "faulty and not in MASK. They cannot be calibrated."
        )
    monitor = references.monitor if adaptive else np.zeros(0, bool)
    nodata = source.info.nodata

    def treat(block: Block) -> Block:
        values = scaling.apply(block.values)
        if monitor.any():
            drift = (block.floats()[:, monitor] - cold.view.level[monitor]).reshape(len(block), -1)
            drift = np.nan_to_num(robust.median(drift)).astype(np.float32)
            values -= drift[:, None, None] * (scaling.gain * ~excluded)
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
