"""`clean` on the reference flight, beside the paper's method and the makers' practice."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...workflows.api import calibrate, clean, detect_references, repair
from ..scoring import HEIGHTS, Score, reference_flight, score
from ..table import Table

SEEDS = (1, 2, 3, 4, 5, 6)
METHODS = ("adaptive", "liu2022", "whole line")
_MEASURES = {
    "fixed_found": ("Fixed faults found, %", 100, 1),
    "false_elements": ("Good elements flagged", 1, 0),
    "repaired_error": ("Error of their repair, sigma", 1, 2),
    "blinks_caught": ("Blinking samples caught, %", 100, 1),
    "good_altered": ("Good samples altered, %", 100, 3),
    "error": ("Error of the whole cube, sigma", 1, 3),
    "road_altered": ("Road altered, %", 100, 2),
    "fires_altered": ("Fires altered, %", 100, 2),
    "plume_altered": ("Plume altered in its band, %", 100, 2),
}


def cleaned(folder: Path, flight: dict[str, Any], method: str) -> dict[str, Any]:
    """Return the results of cleaning a flight to radiance.

    "whole line" replaces whatever blinks in the references, in every line, from its neighbours.
    """
    references = {"cold": flight["COLD"], "warm": flight["WARM"]}
    kelvin = {f"{key}_temperature": flight[f"{key.upper()}_TEMPERATURE"] for key in references}
    outputs = {"output": folder / "clean.bil", "output_flags": folder / "flags.bil"}
    mask, radiance = folder / "mask.tif", folder / "radiance.bil"
    if method != "whole line":
        return clean(
            input=flight["SCENE"],
            method=method,
            output_mask=mask,
            **references,
            **kelvin,
            **outputs,
        )
    detect_references(output=mask, **references)
    calibrate(input=flight["SCENE"], mask=mask, output=radiance, **references, **kelvin)
    results = repair(input=radiance, mask=mask, method="spatial", replace_blinking=True, **outputs)
    return {**results, "OUTPUT_MASK": mask}


def tables(folder: Path, data: Path) -> Iterator[Table]:
    scores: dict[str, list[Score]] = {method: [] for method in METHODS}
    for seed in SEEDS:
        flight = reference_flight(folder, data, seed)
        for method in METHODS:
            scores[method].append(score(flight, cleaned(folder, flight, method)))
    rows = []
    for field, (title, factor, digits) in _MEASURES.items():
        values = [[factor * getattr(each, field) for each in scores[m]] for m in METHODS]
        span = f"{min(values[0]):.{digits}f} to {max(values[0]):.{digits}f}"
        means = [f"{np.mean(each):.{digits}f}" for each in values]
        rows.append([title, means[0], span, *means[1:]])
    columns = [f"Mean of {len(SEEDS)} seeds", "adaptive", "its range", *METHODS[1:]]
    yield Table("The reference flight", columns, rows)
    caught = [np.nanmean([s.caught_by_height for s in scores[m]], 0) for m in METHODS]
    rows = [
        [f"{low} to {high}", *(f"{100 * each[index]:.1f}" for each in caught)]
        for index, (low, high) in enumerate(zip(HEIGHTS, HEIGHTS[1:]))
    ]
    yield Table("Blinking samples caught, %", ["Blink height, sigma", *METHODS], rows)
