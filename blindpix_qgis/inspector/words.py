"""What the panel says of an element."""

from __future__ import annotations

from ...formats.masks.rasters import class_names, flag_names
from ...formats.raster.layout import axis_names, describe_element, first_number
from .probe import Probe
from .run import Element, Finding, Run


def title(run: Run, element: Element, good: bool | None) -> str:
    """Say which element it is, its class, and the user's verdict if there is one."""
    place = describe_element(run.layout, *element).capitalize()
    code = int(run.mask[element])
    found = class_names(code) if code else "not marked" if run.mask_file else "no mask is known"
    found = "kept as good" if run.kept[element] else found
    verdict = "" if good is None else f". You marked it {'good' if good else 'bad'}"
    return f"{place}: {found}{verdict}"


def sentences(run: Run, element: Element, probe: Probe | None) -> list[str]:
    """Give the evidence, then what was done to the element's samples."""
    findings = run.evidence.get(element, [])
    said = [_finding(each) for each in findings]
    said += [f"Action: {action}." for action in dict.fromkeys(each.action for each in findings)]
    if run.mask[element] and not findings:
        said.append("No evidence is at hand for it. To have some, clean with the output Evidence.")
    if probe is None:
        return said
    axis, series = axis_names(run.layout)[0], probe.series
    if probe.levels:
        (baseline, _), *others = probe.levels
        steps = " and ".join(f"{value - baseline:+.3g} in {part:.0%}" for value, part in others)
        said.append(f"It jumps from its commonest level by {steps} of the {axis}s shown.")
    if run.flags:
        flags = flag_names(int(series.flags[series.indices.index(probe.frame)]))
        said.append(
            f"It has a flag in {series.repaired.sum():,} of {len(series.indices):,} {axis}s. "
            f"In {axis} {probe.frame + first_number(axis)}: {flags}."
        )
    elif run.after:
        said.append("Without the flags, the changed samples cannot be marked.")
    else:
        said.append(f"No cleaned layer of this recording is open. Its layout is {run.layout}.")
    return said


def _finding(finding: Finding) -> str:
    side = "above" if finding.value > finding.limit else "below"
    side = "at" if finding.value == finding.limit else side
    value = f"{finding.value:.4g} {finding.unit}".strip()
    test = finding.test[:1].upper() + finding.test[1:]
    return f"{test}: {value}, {side} the limit of {finding.limit:.4g}."
