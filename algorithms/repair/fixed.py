"""The repair of the elements that a mask names: rescaled if that mends them, and else replaced."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, Mapper, has
from ..detect.survey import Scene
from ..kind import Kind
from ..stats.gain_offset import GainOffset, scaled
from .adaptive import AdaptiveFill
from .classic import neighbours_fill, spatial_fill
from .fill import Fill
from .quadratic import quadratic_fill
from .rescaler import Rescaler, fit_rescaler
from .spectral_axis import SpectralAxis

_TRIAL_FRAMES = 16  # on which the parabolas are tried


class Method(NamedTuple):
    """The `name` of a method of repair. The elements `ignored` are neither repaired nor relied on.

    With `blinking`, blinkers are replaced too.
    """

    name: str
    axis: SpectralAxis
    ignored: Array
    blinking: bool = False

    def wanted(self, mask: Array) -> Array:
        """Tell which elements need a repair in every frame."""
        return has(mask, Defect.BAD | Defect.BLINKING * self.blinking) & ~self.ignored

    def learns(self, mask: Array) -> bool:
        """Tell whether the repair needs a sample of the scene."""
        return self.name in ("adaptive", "rescale", "quadratic") and bool(self.wanted(mask).any())

    def classic(self, wanted: Array, kind: Kind, flat: GainOffset | None) -> Fill:
        """Return the fill of a method that learns nothing. It acts on readings after `flat`."""
        unusable, axis = wanted | self.ignored, self.axis
        if self.name == "neighbours":
            return axis.in_order(neighbours_fill, wanted, unusable).after(axis.after(flat))
        if self.name == "spectral":
            return axis.interpolation(wanted, unusable).after(axis.after(flat))
        return spatial_fill(wanted, unusable, staring=kind is Kind.FRAMES).after(flat)


class FixedRepairs(NamedTuple):
    """The planes of the elements that are `rescaled` and `replaced`, and what does so.

    Those that are `unmended` are only miscalibrated, but had to be replaced. `adaptive` is the
    source of an adaptive `fill`.
    """

    rescaled: Array
    replaced: Array
    unmended: Array
    rescaler: Rescaler | None = None
    fill: Fill | None = None
    adaptive: AdaptiveFill | None = None


def fit_repairs(
    scene: Scene, mask: Array, method: Method | None, flat: GainOffset | None, each: Mapper
) -> FixedRepairs:
    """Fit the repairs of readings which `flat` takes to the scene's values."""
    rescaled = miscalibrated = np.zeros(mask.shape, bool)
    if method is None:
        return FixedRepairs(rescaled, rescaled, rescaled)
    wanted, rescaler = method.wanted(mask), None
    if method.name in ("adaptive", "rescale"):
        miscalibrated = wanted & ~has(mask, Defect.NEVER_TRUST | Defect.BLINKING * method.blinking)
    if miscalibrated.any():
        reference = _fill(scene, mask, method, wanted, rescaled, None)[0]
        excluded = (mask != 0) | method.ignored
        rescaler = fit_rescaler(scene, miscalibrated, excluded, reference, each).before(flat)
        rescaled = rescaler.plane(mask.shape)
    fill, adaptive = _fill(scene, mask, method, wanted & ~rescaled, rescaled, flat)
    return FixedRepairs(
        rescaled, wanted & ~rescaled, miscalibrated & ~rescaled, rescaler, fill, adaptive
    )


def _fill(
    scene: Scene,
    mask: Array,
    method: Method,
    wanted: Array,
    rescaled: Array,
    flat: GainOffset | None,
) -> tuple[Fill, AdaptiveFill | None]:
    axis = method.axis
    if method.name == "adaptive" and wanted.any():
        adaptive = AdaptiveFill.of(scene, wanted, mask != 0, rescaled, axis)
        return adaptive.fill.after(flat), adaptive
    if method.name == "quadratic" and wanted.any():
        frames = scene.frames[:: -(-len(scene.frames) // _TRIAL_FRAMES)]
        frames = scaled(axis.physical, frames)
        return quadratic_fill(frames, wanted, wanted | method.ignored).after(axis.after(flat)), None
    return method.classic(wanted, scene.kind, flat), None
