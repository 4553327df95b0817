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
    gain_error: float = _entry(
        0.1,
        "of the local median response",
        "An outlying response is a fault, and not only non-uniformity",
        "Real arrays scatter by a few per cent, as EMIT's flat field does",
    )
    absurd_gain: float = _entry(
        2.0,
        "times the local median gain, or its inverse",
        "A maker's gain marks its element",
        "GB/T 17444 calls an element dead below half of the mean response",
    )
    offset: float = _entry(
        4.0,
        "sigma",
        "An outlying offset in a scene is a fault, and not only non-uniformity",
        "Fault-free AVIRIS cubes stay below it",
    )
    patch: float = _entry(
        128.0,
        "lines",
        "In fewer, a patch of ground can pass for a fault, and the limits widen in proportion",
        "Crops of 8 to 100 lines of the fault-free Jasper Ridge and Sentinel-2 band",
    )
    drift: float = _entry(
        1.5,
        "standard deviation over frame-to-frame noise",
        "A noisy element drifts",
        "From here on, over half of its variance is slow",
    )
    candidate: float = _entry(
        5.0,
        "sigma",
        "One sample earns its element a closer look",
        "A false-alarm rate of 6e-7 for each sample",
    )
    implausible: float = _entry(
        0.15,
        "of the array",
        "So many elements are marked that the run warns",
        "About twice the 6.6 % of the real array in table II of Harris et al.",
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
    known_level: float = _entry(
        4.0,
        "nats",
        "The same, in an element that is known to blink",
        "Odds of 50 to 1: strong evidence on the scale of Kass and Raftery (1995)",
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

    misfit: float = _entry(
        2.0,
        "times the disagreement of good neighbours",
        "A gain and an offset do not explain a column",
        "The good columns of Sentinel-2 and AVIRIS Jasper Ridge stay below it",
    )
    least_error: float = _entry(
        0.015,
        "of the signal",
        "A column is rescaled unasked",
        "Calibrated sensors leave column errors of up to about 1 %",
    )
    least_pattern: float = _entry(
        0.1,
        "of the signal",
        "Columns at a regular spacing are faulty, and no mere non-uniformity",
        "Twice the periodic pattern of a raw HiRISE strip",
    )

    # Video

    jump: float = _entry(
        4.5,
        "sigma",
        "A sample of a video is off its level",
        "A false-alarm rate of 7e-6 for each sample",
    )
    switches: float = _entry(
        5.0,
        "jumps",
        "An element flickers",
        "A sharp target that passes makes two jumps, and two targets four",
    )
    target: float = _entry(
        3.3,
        "sigma of the best match with a spot",
        "A target is near an element",
        "A false-alarm rate of about 0.02 for each sample, which then only gets a closer look",
    )
    quiet: float = _entry(
        0.05,
        "of the frames",
        "An element that reads true so often is not faulty for good",
        "Half of the 10 % of good frames that the worst flicker of Jia et al. (2022) leaves",
    )
    sharp: float = _entry(
        8.0,
        "robust sigma",
        "An element stands out of a staring scene",
        "Real scenes have heavy tails: this marks nothing in two good Lepton clips",
    )


DEFAULTS = Thresholds()
