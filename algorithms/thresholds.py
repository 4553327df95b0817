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

    # Samples that are no measurement

    blur: float = _entry(
        0.07,
        "of a feature's height",
        "The next element sees too little of it for it to be on the ground",
        "A point-spread function of 0.45 pixel, the sharpest that we allow for, gives 0.085",
    )
    apart: float = _entry(
        4.0,
        "robust sigma of the differences between columns",
        "A repeated value stands apart from its surroundings",
        "Ground makes such a step in 6e-5 of its pixels, if its detail is normal",
    )
    set_off: float = _entry(
        3.0,
        "robust sigma of the differences between columns",
        "The same for a value that an element holds from end to end",
        "Ground makes such a step in 0.3 % of its pixels, and seldom keeps it up",
    )
    partial_dropout: float = _entry(
        2.0,
        "robust sigma of the differences between columns",
        "A sample amid dropouts may have fallen part of the way",
        "Normal detail goes so deep in 2 % of the samples; the bright details raise the limit",
    )
    stillness: float = _entry(
        14.0,
        "nats",
        "An element holds one value for longer than chance allows",
        "A false-alarm rate of about 1e-6 for each run",
    )
    noisy_stretch: float = _entry(
        7.0,
        "nats",
        "An element turns noisy, or turns good again",
        "Both ends together give a false-alarm rate of about 1e-6",
    )
    range_end: float = _entry(
        0.2,
        "of the band's range",
        "A stuck reading is near enough to its end to be clipped",
        "Calibration spreads a level of clipping by the gains, and few lie further out",
    )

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
    gross_gain: float = _entry(
        0.2,
        "of the predicted response",
        "An error of gain in a calibrated scene needs no further evidence",
        "Twice `gain_error`",
    )
    gross_raw_gain: float = _entry(
        0.3,
        "of the predicted response",
        "The same in raw counts, or on a road",
        "Ten times the gain scatter of an uncalibrated infrared array",
    )
    gross: float = _entry(
        1.0,
        "standard deviations of the band's scene",
        "An offset is too large to be only a miscalibration",
        "The fault then hides the ground",
    )
    odd_mean: float = _entry(
        0.25,
        "standard deviations of the band's scene",
        "An outlying mean keeps its element out of the first covariance",
        "A tenth of the elements so far off would add under 1 % to the variance",
    )
    raw_outlier: float = _entry(
        8.0,
        "robust sigma",
        "An offset stands out of the fixed pattern of raw counts",
        "The offsets of real arrays have heavy tails",
    )
    raw_offset: float = _entry(
        0.25,
        "standard deviations of the band's scene",
        "Such an offset is a fault, and no mere non-uniformity",
        "From here on it shows as a line in the image",
    )
    weak: float = _entry(
        0.5,
        "of the local median response",
        "A column responds weakly",
        "GB/T 17444 calls an element dead below half of the mean response",
    )
    most_gain: float = _entry(
        10.0,
        "times the local median response",
        "An element is beyond rescaling",
        "The inverse of `dead`",
    )
    noise_chance: float = _entry(
        4.0,
        "sigma, over the root of the frames",
        "What the limit of noise gains in a short recording",
        "A robust sigma has a standard error of 1.2 over that root",
    )
    natural: float = _entry(
        5.0,
        "robust sigma",
        "An element's noise lies outside the natural scatter of an array's",
        "A false-alarm rate of 3e-7 for each element",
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
    cluster_offset: float = _entry(
        6.0,
        "sigma",
        "The same on a road, beside clipping or in a cluster",
        "Roads and a river leave up to 4.5 in simulated cubes and a clipped AVIRIS Jasper Ridge",
    )
    censored: float = _entry(
        16.0,
        "sigma RMS",
        "An element is faulty, though clipping hides it for most of the track",
        "Twice what good elements reach there in simulated cubes with a quarter clipped",
    )
    failed: float = _entry(
        4.0,
        "sigma RMS",
        "An element that drifts is replaced, unless its wander is corrected",
        "Twice `noisy`: over nine tenths of its variance is then the fault",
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
    plain: float = _entry(
        1.5,
        "times the expected noise",
        "A series is no longer plain noise",
        "From here on, over half of its variance is something else",
    )
    whiteness: float = _entry(
        0.5,
        "of the residuals",
        "So little of them is the detector's noise that the rest is ground",
        "White noise gives 1, and a Gaussian blur of 1 pixel leaves 0.47",
    )
    assumed_noise: float = _entry(
        0.01,
        "of a band's standard deviation",
        "The noise that the tests allow for in a cube that shows none",
        "That of a good imaging spectrometer: AVIRIS has 1.2 % over Jasper Ridge",
    )
    poor_fit: float = _entry(
        2.0,
        "times the typical residual",
        "A pixel is predicted too poorly to measure a level",
        "It would have under a quarter of the weight",
    )
    poor_gain_fit: float = _entry(
        2.8,
        "times the typical residual",
        "A pixel or an element fits too poorly to measure a gain",
        "Normal noise passes it in 0.5 % of the samples",
    )
    unfamiliar: float = _entry(
        5.0,
        "standard deviations of the scene",
        "A spectrum is so far from all that was learnt that its residuals grow",
        "Fires and glints lie further out, and ordinary ground does not",
    )
    candidate: float = _entry(
        5.0,
        "sigma",
        "One sample earns its element a closer look",
        "A false-alarm rate of 6e-7 for each sample",
    )
    outlying: float = _entry(
        4.0,
        "sigma",
        "A sample of a resampled cube may be part of a faulty element's trace",
        "Chance gives 6e-5 of the samples, which is too few to make a line",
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
        "A false-alarm rate of 11 % for five parameters, if the errors were not overstated",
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
    least_step: float = _entry(
        2.5,
        "level widths",
        "A level is far enough from the baseline to be subtracted",
        "Just below `separation`, since a window measures the width with an error of a tenth",
    )
    level_width: float = _entry(
        1.7,
        "times the expected noise",
        "The levels of a blinker are clean",
        "Real levels have a noise of their own; below `noisy`",
    )
    between_levels: float = _entry(
        3.3,
        "level widths",
        "An element has switched during the exposure",
        "A false-alarm rate of 5e-4 for each sample beside a switch",
    )
    spill: float = _entry(
        2.8,
        "sigma",
        "A cosmic ray has spilt into the next element",
        "A false-alarm rate of 0.3 % for each neighbour of a spike",
    )
    most_wander: float = _entry(
        16.0,
        "sigma",
        "A slow change is a failure, and no wander",
        "Twice `spike`",
    )
    same_state: float = _entry(
        4.0,
        "sigma",
        "A reading on one side of an array's jump is in the same state",
        "A false-alarm rate of 6e-5 for each sample",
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
    leak: float = _entry(
        0.075,
        "of a spot's height",
        "The pixels around see it too, so it is light",
        "Half of `neighbour`, since in an image the light spreads along two axes",
    )
    spot_shoulder: float = _entry(
        0.05,
        "of a spot's height",
        "The same in a still image, which has only those few pixels to tell it",
        "Between the 0 of a fault and the 0.085 of the sharpest optics",
    )
    shared: float = _entry(
        2.0,
        "sigma",
        "The columns around share a residual",
        "The median of five normal values passes it once in 4,400 times",
    )
    explained: float = _entry(
        2.0,
        "times the scatter about a gain and an offset",
        "An error that the next column shares is a fault all the same",
        "A plume that covers under three quarters of the track leaves more scatter",
    )
    road: float = _entry(
        4.0,
        "robust sigma, in a quarter of the bands",
        "A column sees a road",
        "Faults are too rare to fill a quarter of a column",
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
    least_proven: float = _entry(
        0.2,
        "sigma",
        "A pattern is corrected unasked",
        "It adds 2 % to the noise, and is twice what 100 reference frames leave",
    )
    visible: float = _entry(
        0.5,
        "sigma",
        "A correction that was not made is worth advising",
        "Such stripes add 12 % to the noise, and pass it in a mean of four lines",
    )
    white_pattern: float = _entry(
        0.7,
        "of the variance in the second differences",
        "The third differences show a pattern to be white",
        "A white pattern has 1, and one behind optics of 0.8 pixel has 0.66",
    )
    anisotropy: float = _entry(
        1.6,
        "times the ground's power in the directions beside",
        "Power in one direction is that of stripes",
        "A spectrum that falls as the fourth power of frequency gives 1.6 in any direction",
    )
    stripe_power: float = _entry(
        7.0,
        "nats",
        "Stripes have power at some frequencies",
        "Chance passes it in about 1e-4 of the tests",
    )
    road_step: float = _entry(
        3.0,
        "times the largest step that recurs every 16 cells",
        "A step along the stripes is the edge of a road or a field",
        "For normal stripes it is 6 sigma",
    )
    edge: float = _entry(
        14.0,
        "nats",
        "A pair of columns lies on an edge in the ground",
        "A false-alarm rate of about 1e-6 for each pair, if the ground were normal",
    )
    other_edge: float = _entry(
        3.0,
        "sigma",
        "A step has a second edge nearby, and so is a road",
        "A false-alarm rate of 0.3 % for each pair",
    )
    rare_ground: float = _entry(
        2.0,
        "sigma, in half of the bands",
        "A column sees ground of its own",
        "The median size of normal noise is 0.67",
    )
    smooth_course: float = _entry(
        6.0,
        "times the pattern's variance",
        "A smooth course across the track is the scene's",
        "A white pattern gives one as large in 1.4 % of its terms",
    )
    gross_stripe: float = _entry(
        0.33,
        "of three standard deviations of the band",
        "A lone stripe is a fault, and no non-uniformity",
        "The same size as `gross`",
    )
    mended: float = _entry(
        0.25,
        "of its RMS error",
        "A gain and an offset leave so little that they explain a stripe",
        "They then take 94 % of its variance, which they do for no blinker",
    )
    join: float = _entry(
        5.0,
        "sigma",
        "Two amplifiers meet at a column",
        "A false-alarm rate of 3e-7 for each column",
    )
    further_join: float = _entry(
        4.0,
        "sigma",
        "The same, once one join is known",
        "A false-alarm rate of 3e-5 for each column",
    )
    continuity: float = _entry(
        1.3,
        "times the scatter beside it",
        "The ground continues across a join",
        "Joins give 0.7 to 1.3, and the banks of a canal 2.5 or more",
    )
    fresh: float = _entry(
        0.5,
        "of its variance",
        "Banding is new in every frame",
        "Ground that has passed through optics is mostly that of the line before",
    )
    lone_banding: float = _entry(
        12.0,
        "times the variance of its measurement",
        "Banding without a join is the same across the swath",
        "Both halves of the swath then agree to within 0.3 of it",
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
        "of the scene's range",
        "A column is rescaled unasked",
        "Calibrated sensors leave column errors of up to about 1 %",
    )
    gross_column: float = _entry(
        0.2,
        "of the scene's range",
        "A column that no gain and offset explain is replaced",
        "Over ten times `least_error`",
    )
    least_pattern: float = _entry(
        0.1,
        "of the gain, or in few bands of the scene's range",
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
    plain_spot: float = _entry(
        0.04,
        "of the scene's range",
        "A spot is plain to the eye, and too large for the scene's own detail",
        "Ten grey levels of a stretched image",
    )
    sharp: float = _entry(
        8.0,
        "robust sigma",
        "An element stands out of a staring scene",
        "Real scenes have heavy tails: this marks nothing in two good Lepton clips",
    )

    # A camera's frames, and their overlaps

    telemetry: float = _entry(
        20.0,
        "median steps from pixel to pixel",
        "Most of a row at a frame's edge is too far from the image to be part of it",
        "The edge rows of six real cameras and two Lepton clips stay under 5",
    )
    least_overlap: float = _entry(
        0.2,
        "of a frame",
        "Two frames share enough ground to be matched",
        "Below the 30 % side overlap of the sparsest mapping flights",
    )
    match_peak: float = _entry(
        7.0,
        "standard deviations of the phase correlation",
        "Two frames show the same ground",
        "Normal noise reaches about 4.5 among the 30,000 shifts that are tried",
    )
    match_correlation: float = _entry(
        0.5,
        "correlation of the detail",
        "A refined match is right",
        "The ground's detail is then as strong as all that differs between the two views",
    )
    match_distance: float = _entry(
        0.3,
        "of a frame's longer side",
        "A match lies too far from where the track puts it",
        "Twice the largest error of the GPS tags of a real flight",
    )
    turned: float = _entry(
        20.0,
        "degrees",
        "A pair of frames tells a tilt of the vignetting from a gradient on the ground",
        "Such a pair shows a third of the tilt, and a gimbal's sway of 1 degree a sixtieth",
    )
    confirmed: float = _entry(
        0.85,
        "of a fixed pattern",
        "So much of it shows between two views of the same ground that it is the camera's",
        "In simulated flights a camera's pattern gives 1 to 1.3, and crop rows up to 0.64",
    )
    pair_worth: float = _entry(
        4.0,
        "independent patches",
        "How much one pair of frames weighs against the priors",
        "A pair's patches share an error of level, two of tilt and one of curvature",
    )
    least_drift: float = _entry(
        0.25,
        "robust sigmas of the ties' residuals",
        "A frame's offset, tilt and curvature may always change so much from the last",
        "About the error with which six pairs, each worth four patches, measure such a change",
    )
    compass_tilt: float = _entry(
        3.0,
        "standard errors",
        "The offsets step with the drone's motion, so a tilt keeps its compass direction",
        "A false-alarm rate of 1 % for two parameters, if the errors were not overstated",
    )
    levelled: float = _entry(
        0.8,
        "of the ties' RMS difference",
        "Levelling leaves so little that the camera, and not chance, made the difference",
        "A fit to the ties of a simulated faultless camera leaves over 0.9",
    )


DEFAULTS = Thresholds()
