"""The one table of the adaptive methods' decision thresholds, each with its unit and its source.

The manual prints it, and `benchmarks/sensitivity.py` measures what each one matters. The papers'
own thresholds stay with their methods, in `published`.
"""

from __future__ import annotations

from dataclasses import dataclass, field


def _entry(value: float, unit: str, meaning: str, source: str) -> float:
    return field(default=value, metadata={"unit": unit, "meaning": meaning, "source": source})


@dataclass(frozen=True)
class Thresholds:
    """A job carries one table, and hands it to the algorithms as `limits`."""

    # Fixed faults

    outlier: float = _entry(
        6.0,
        "robust sigma",
        "An element differs from its neighbourhood",
        "A false-alarm rate of 2e-9 for each element and test",
    )
    dead: float = _entry(
        0.1,
        "of the local median response",
        "An element does not respond",
        "GB/T 17444, as the literature quotes it",
    )
    noisy: float = _entry(
        2.0,
        "times the local median noise",
        "An element is noisy",
        "GB/T 17444-2013",
    )

    # Random telegraph signals

    new_level: float = _entry(
        14.0,
        "nats",
        "A series has a further level",
        "A false-alarm rate of about 1e-6 for each series of normal noise",
    )
    separation: float = _entry(
        2.8,
        "level widths",
        "Two levels are distinct",
        "A normal mixture with one fifth in its rarer level has two modes from about here",
    )
    abrupt: float = _entry(
        0.6,
        "of the step, within one frame",
        "A change of level is a switch, and no drift",
        "A switch in mid-exposure covers at least half of its step",
    )
    spike: float = _entry(
        8.0,
        "sigma",
        "A single sample is a transient",
        "Real residuals have heavy tails: this alters about 1e-4 of AVIRIS Jasper Ridge",
    )

    # Real features

    neighbour: float = _entry(
        0.15,
        "of an element's residual",
        "The next column sees it too, so it is on the ground",
        "A point-spread function of 0.5 pixel puts 0.14 into the next element",
    )

    # Non-uniformity

    least_stripe: float = _entry(
        0.1,
        "sigma",
        "A pattern is worth correcting",
        "It adds 0.5 % to the noise; a mean of 100 reference frames leaves as much",
    )
    persistence: float = _entry(
        1.0,
        "times the variance by which the track's halves disagree",
        "What the halves share is the detector's",
        "It leaves the sound Sentinel-2 band and Jasper Ridge unchanged",
    )
    steady: float = _entry(
        1 / 3,
        "of its size",
        "Each half of the track sees a lone stripe or a step to within this",
        "Two standard errors of a stripe at the outlier limit",
    )
    long_track: float = _entry(
        256.0,
        "lines",
        "An edge that keeps to its column is the detector's",
        "Longer than a field or a street block at pixels of 10 m or more",
    )
    gross: float = _entry(
        0.1,
        "of the band's level",
        "A lone stripe is a fault, and no non-uniformity",
        "Three times the gain scatter of an uncalibrated infrared array",
    )

    # Single bands

    # Video


DEFAULTS = Thresholds()
