"""Ties: patches of ground that two frames show, and how much their readings differ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..thresholds import Thresholds
from .matching import find_match, places_of, values_at
from .thumbnails import SHORTEST_SIDE, cell_means, detail
from .track import Link, Track, find_track

_PATCHES_ACROSS = 16  # the longer side of a frame
_MOST_PATCHES = 32  # of one pair
_LAGS = (1, 2, 4, 8, 16)  # frames back, for a camera that moves slowly or has a blurred frame
_REMEMBERED = 256  # frames' details, of 64 kB at most: a few flight lines


class Ties(NamedTuple):
    """The (pair, 2) numbers of the `frames` that overlap, which pairs are `successive` links,
    and the (pair, 3) numbers of their `matches`.

    Each patch has the number of its `pair`, its (patch, 2) `places` in the two frames, and the
    `difference` of its mean in the first frame less that in the second.
    """

    frames: Array
    successive: Array
    matches: Array
    pair: Array
    places: Array
    difference: Array

    def of_pairs(self, chosen: Array) -> Ties:
        """Return the ties of the pairs that are true in `chosen`."""
        own = chosen[self.pair]
        pair = (chosen.cumsum() - 1)[self.pair[own]]
        parts = self.frames[chosen], self.successive[chosen], self.matches[chosen], pair
        return Ties(*parts, self.places[own], self.difference[own])


class _Overlap(NamedTuple):
    link: Link
    places: Array
    difference: Array


def find_ties(
    thumbnail: Callable[[int], Array],
    ground: Array,
    yaw: Array,
    limits: Thresholds,
    each: Mapper = map,
) -> tuple[Ties, Track]:
    """Link successive frames, place all on the ground, and then match those that should overlap.

    `thumbnail` returns that of a frame's number. `ground` and `yaw` are from the frames' tags, and
    NaN without them. `each` runs the parts of the work, as `map` does.
    """
    shape = thumbnail(0).shape
    detail_of = lru_cache(_REMEMBERED)(lambda frame: detail(thumbnail(frame)))

    def overlap(first: int, second: int, turn: complex) -> _Overlap | None:
        match = find_match(detail_of(first), detail_of(second), turn, limits)
        return match and _patches(Link(first, second, match), thumbnail(first), thumbnail(second))

    def with_earlier(frame: int) -> _Overlap | None:
        # Rounding down makes the frames of a slow camera meet in one chain.
        for earlier in dict.fromkeys((frame - 1) // lag * lag for lag in _LAGS):
            turn = np.exp(1j * np.radians(np.nan_to_num(yaw[frame] - yaw[earlier])))
            if found := overlap(earlier, frame, turn):
                return found
        return None

    def with_partner(pair: tuple[int, int]) -> _Overlap | None:
        turn = track.heading[pair[1]] * track.heading[pair[0]].conjugate()
        return overlap(*pair, turn if np.isfinite(turn) else 1)

    later = range(1, len(ground) if min(shape) >= SHORTEST_SIDE else 0)
    chain = list(filter(None, each(with_earlier, later)))
    track = find_track([found.link for found in chain], ground, yaw, shape, limits)
    linked = {found.link[:2] for found in chain}
    others = filter(None, each(with_partner, sorted(track.pairs(shape, limits) - linked)))
    kept = [one for one in (*chain, *others) if not track.contradicts(one.link, shape, limits)]
    return _joined(kept, linked), track


def _patches(link: Link, first: Array, second: Array) -> _Overlap | None:
    """The second frame is resampled to the first, so that a patch is the same ground in both."""
    places, size = places_of(first.shape), max(first.shape) // _PATCHES_ACROSS
    differences = first - values_at(second, link.match(places))
    means = cell_means(differences, size).ravel()
    known = np.flatnonzero(np.isfinite(means))
    if not len(known):
        return None
    chosen = np.random.default_rng(link[:2]).permutation(known)[:_MOST_PATCHES]
    # A patch at the overlap's edge has its own centre.
    centres = cell_means(places + 0 * differences, size).ravel()[chosen]
    both = np.stack([centres, link.match(centres)], 1).astype(np.complex64)
    return _Overlap(link, both, means[chosen])


def _joined(overlaps: Sequence[_Overlap], linked: set[tuple[int, int]]) -> Ties:
    pairs = [each.link[:2] for each in overlaps]
    return Ties(
        np.array(pairs, int).reshape(-1, 2),
        np.array([pair in linked for pair in pairs], bool),
        np.array([each.link.match for each in overlaps], complex).reshape(-1, 3),
        np.repeat(np.arange(len(pairs)), np.array([len(each.places) for each in overlaps], int)),
        np.concatenate([np.zeros((0, 2), np.complex64), *(each.places for each in overlaps)]),
        np.concatenate([np.zeros(0), *(each.difference for each in overlaps)]),
    )
