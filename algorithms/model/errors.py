"""The fit of a model's error bars: its noise, and the errors of its corrections and repairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..block import Readings
from ..codes import Array, Defect, has
from ..detect.survey import Scene
from ..kind import Kind
from ..repair.adaptive import AdaptiveFill
from ..repair.fixed import FixedRepairs
from ..repair.spectral_axis import SpectralAxis
from ..stats import robust
from ..stats.gain_offset import scaled
from ..uncertainty.model import ErrorModel
from ..uncertainty.noise import Changes, Noise, fit_noise
from ..uncertainty.references import calibration_errors
from ..uncertainty.sigma import ErrorBars
from ..uniformity.correction import Correction
from ..validity.samples import without_invalid
from .detector import DetectorModel


class NoiseSamples(NamedTuple):
    """Runs of consecutive frames in which to measure the noise: of two references if `uniform`,
    and otherwise of the scene.

    `references` are the mean counts and the number of frames of each view behind the calibration.
    The elements `excluded` hold no image.
    """

    runs: Sequence[Readings]
    uniform: bool
    references: Sequence[tuple[Array, int]]
    axis: SpectralAxis
    excluded: Array


def fit_errors(
    model: DetectorModel, scene: Scene, repairs: FixedRepairs, samples: NoiseSamples
) -> ErrorBars:
    """Fit the errors of the model's output."""
    staring = model.kind is Kind.FRAMES
    # Whatever the method of repair, the best prediction tells its error.
    best = repairs.adaptive or AdaptiveFill.of(
        scene, repairs.replaced, model.mask != 0, repairs.rescaled, samples.axis
    )
    predictor = best.predictor if model.kind is Kind.CUBE else None
    dead = scene.masked | has(model.mask, Defect.BAD)
    noise = fit_noise(_changes(model, best, samples), best.masked, dead, staring=staring)
    noise = noise._replace(least=np.maximum(noise.least, _rounding(model, samples)))
    banding, stripes = left = np.zeros((2, len(model.mask), 1), "f4")
    if model.uniformity is not None:
        figures = model.uniformity.figures()
        left[..., 0] = np.square([figures.banding_after, figures.stripes_after])
    corrections = _corrections(model, noise, samples)
    errors = ErrorModel.of(best, predictor, noise, (banding, stripes), corrections, staring=staring)
    return ErrorBars(errors, model.flat, has(model.mask, Defect.NEVER_TRUST), samples.excluded)


def _changes(model: DetectorModel, best: AdaptiveFill, samples: NoiseSamples) -> Changes:
    staring, masked = model.kind is Kind.FRAMES, best.masked
    if samples.uniform:
        parts = []
        for numbers, block in samples.runs:
            frames = scaled(model.to_values, block.floats())
            parts.append(Changes.in_uniform_view(frames, numbers, masked, staring=staring))
        squares, signal, fractions = zip(*parts)
        return Changes(np.concatenate(squares), np.concatenate(signal), fractions[0])
    ((numbers, block),) = samples.runs
    status = model.status(block, np.ones(len(block), bool))
    frames = model.comparable(without_invalid(block, status), numbers)
    if best.predictor is None or model.kind is not Kind.CUBE:
        return Changes.in_image(frames, numbers, masked, staring=staring)
    return Changes.along_spectrum(frames, numbers, masked, best.predictor)


def _rounding(model: DetectorModel, samples: NoiseSamples) -> Array:
    """Return the (row, 1) variance of the rounding to whole counts, which no noise is below."""
    to_values = model.to_values
    step = np.ones((1, 1)) if to_values is None else robust.median(to_values.gain, keepdims=True)
    whole = samples.runs[0].block.values.dtype.kind != "f"
    return (np.nan_to_num(step) ** 2 * whole / 12).astype("f4")


def _corrections(model: DetectorModel, noise: Noise, samples: NoiseSamples) -> list[Correction]:
    """Where the scene has corrected an element, that error takes the place of the calibration's."""
    found = [model.uniformity.correction] if model.uniformity else []
    if model.calibrator is None or not samples.references:
        return found
    to_values = model.calibrator.to_values
    own = calibration_errors(noise, [(to_values.apply(mean), n) for mean, n in samples.references])
    if found:
        own = replace(own, errors=np.where(found[0].changes, 0, own.errors))
    return [*found, own]
