"""Jia, Rao, Chen and Qiu (2022), Applied Sciences 12, 198: causal suppression of flicker."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..geometry.candidates import THRESHOLD, find_candidates, median_3x3
from ..geometry.tracking import PATH_FRAMES, SEARCH_RADIUS, Tracker, winding
from ..predict.window import RIM, SIZE, cut
from ..stats import robust

FACET_THRESHOLD = 0.30  # Th_IM
STATIC_FRACTION = 0.3  # Th_MOst
BACKGROUNDS = ("local", "image")


class Preset(NamedTuple):
    """A column of Table 1: c, the forgetting factor, Th_V and Th_D."""

    step: float
    forgetting: float
    validated: float
    direct: float


PRESETS = {
    "medium": Preset(0.03, 0.97, 0.30, 0.97),
    "slow": Preset(0.01, 0.98, 0.17, 0.95),
    "fast": Preset(0.05, 0.96, 0.37, 0.96),
}


class Settings(NamedTuple):
    """What a user may choose."""

    preset: Preset = PRESETS["medium"]
    background: str = "local"
    threshold: float = THRESHOLD
    facet_threshold: float = FACET_THRESHOLD
    search_radius: float = SEARCH_RADIUS


def facet_error(windows: Array, background: Array) -> Array:
    """Return Dev (eq. 6) for (candidate, 5, 5) windows. An impulse scores 16/9."""
    windows = windows - np.reshape(background, (-1, 1, 1))
    residual = np.diff(np.diff(windows, 2, 1), 2, 2) / 9
    return robust.divide(np.abs(residual).sum((1, 2)), np.abs(windows[:, 1:4, 1:4]).sum((1, 2)), 0)


def updated(confidence: Array, votes: Array, preset: Preset) -> Array:
    """Apply eq. 10 where `votes` is 1, eq. 11 where it is -1, and forgetting elsewhere."""
    result = np.where(votes, confidence + votes * preset.step, confidence * preset.forgetting)
    return np.where(result > preset.step / 2, np.minimum(result, 1), 0)


class Suppressor:
    """Takes frames in order. `confidence` is the table, flat: 0 for an element not in it."""

    def __init__(self, plane: tuple[int, int], settings: Settings) -> None:
        self.confidence = np.zeros(plane[0] * plane[1])
        self.votes_for = np.zeros(self.confidence.size, np.int64)
        self._settings = settings
        self._tracker = Tracker(settings.search_radius)
        self._table = np.empty(0, np.intp)
        self._history = np.zeros(self.confidence.size, np.uint8)  # detections in the last frames
        self._recent: list[Array] = []

    def step(self, frame: Array) -> tuple[Array, Array]:
        """Judge a float32 frame. Return the flat elements to compensate, and the median image."""
        settings, median = self._settings, median_3x3(frame)
        found = find_candidates(frame, median, settings.threshold)
        elements = found.elements
        impulse = self._facet_errors(frame, median, elements) >= settings.facet_threshold
        owner = self._tracker.step(found.centres)
        blind = impulse & (self._static(elements) | winding(self._tracker.paths[owner])[found.blob])
        self.votes_for[elements[blind]] += 1

        table = np.union1d(self._table, elements)
        at = np.searchsorted(table, elements)
        votes, validated = np.zeros(len(table), np.int8), np.zeros(len(table), bool)
        votes[at], validated[at] = np.where(blind, 1, -1), impulse
        confidence = self.confidence[table] = updated(
            self.confidence[table], votes, settings.preset
        )
        self._table = table[confidence > 0]
        confidence = confidence + 1e-9  # ten steps of 0.03 must reach 0.30
        wanted = validated & (confidence >= settings.preset.validated)
        return table[wanted | (confidence >= settings.preset.direct)], median

    def _facet_errors(self, frame: Array, median: Array, elements: Array) -> Array:
        windows = cut(np.pad(frame, 2, "reflect"), elements, 2).astype(np.float64)
        windows = np.where(np.isnan(windows), median.take(elements)[:, None, None], windows)
        if self._settings.background == "image":
            return facet_error(windows, robust.mean(frame.ravel()))
        return facet_error(windows, robust.median(windows.reshape(-1, SIZE)[:, RIM]))

    def _static(self, elements: Array) -> Array:
        """Eq. 8."""
        self._recent.append(elements)
        self._history[elements] += 1
        if len(self._recent) > PATH_FRAMES:
            self._history[self._recent.pop(0)] -= 1
        return self._history[elements] >= STATIC_FRACTION * PATH_FRAMES
