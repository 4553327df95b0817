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

    # Atmospheres

    better_table: float = _entry(
        3.0,
        "standard errors",
        "A fitted atmosphere is better than the given one",
        "A false-alarm rate of 3 % for three parameters, if the errors were not overstated",
    )
    harmless_table: float = _entry(
        1.0,
        "K",
        "A better atmosphere moves the temperatures enough to warn of",
        "The accuracy usually asked of a land surface temperature",
    )
    shared_residual: float = _entry(
        0.6,
        "of a typical pixel's residual",
        "The pixels share a residual, so their atmosphere is wrong",
        "Noise alone leaves 0.25 or less in a mean of 16 pixels",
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

    # Single bands

    # Video


DEFAULTS = Thresholds()
