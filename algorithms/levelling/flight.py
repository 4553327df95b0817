"""The levelling of a flight: what is applied, and how well it does on pairs that it did not see."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import csgraph, sparse, sparse_linalg
from ..thresholds import Thresholds
from .adjustment import Adjustment
from .matching import Match
from .priors import Priors
from .solver import adjust
from .ties import Ties
from .track import Track

_HELD_OUT = 5  # one pair in so many
_FEWEST_TURNED = 3  # pairs; fewer may be wrong matches
_CARRY_ON = 1e-4  # of a pair's weight, with which a frame without ties follows its neighbours


class Levelling(NamedTuple):
    """The `adjustment` to subtract, which is 0 unless it is `significant`.

    With `one_heading`, the priors and not the ties have decided the tilt of the vignetting.

    For each frame, `ties` counts the others that it overlaps, and `groups` numbers the sets that
    ties join. `before` and `after` are the differences of the patches of `held_out` pairs, with a
    fit that did not use them.
    """

    adjustment: Adjustment
    significant: bool
    one_heading: bool
    ties: Array
    groups: Array
    held_out: int
    before: Array
    after: Array


def level_flight(
    ties: Ties,
    track: Track,
    times: Array,
    plane: tuple[int, int],
    limits: Thresholds,
    *,
    offsets: bool = True,
    vignetting: bool = True,
) -> Levelling:
    """Fit both parts, or one would bias the other, and keep those that are asked for."""

    def wanted(found: Adjustment) -> Adjustment:
        return found._replace(
            offsets=found.offsets * (offsets and significant),
            terms=found.terms * (vignetting and significant),
            drifts=found.drifts * (vignetting and significant),
        )

    graph = sparse.coo_matrix((np.ones(len(ties.frames)), tuple(ties.frames.T)), (len(times),) * 2)
    groups = csgraph.connected_components(graph, directed=False)[1]
    # The successive links stay in the trial, whose frames would otherwise fall apart.
    held = ~ties.successive & (np.cumsum(~ties.successive) % _HELD_OUT == 1)
    found = trial = Adjustment.none(len(times), plane)
    if ties.difference.any():
        priors = Priors(times, *_poses(ties, track), groups, plane)
        found = adjust(ties, priors, plane, limits)
        if (rest := ties.of_pairs(~held)).difference.any():
            trial = adjust(rest, priors, plane, limits, errors=False)
    left = np.linalg.norm(found.residuals(ties))
    significant = bool(left < limits.levelled * np.linalg.norm(ties.difference))
    unseen = ties.of_pairs(held)
    turns = np.angle(ties.matches[:, 0], deg=True)
    return Levelling(
        wanted(found),
        significant,
        int(np.sum(np.abs(turns) > limits.turned)) < _FEWEST_TURNED,
        np.bincount(ties.frames.ravel(), minlength=len(times)),
        groups,
        int(held.sum()),
        unseen.difference,
        wanted(trial).residuals(unseen),
    )


def _poses(ties: Ties, track: Track) -> tuple[Array, Array]:
    """Return the frames' centres and headings, fitted to the matches since tags can be off.

    The heading is 0 where a frame shares no compass with most others.
    """
    each, (first, second) = sparse.identity(len(track.view), format="csr"), ties.frames.T
    pairs, steps = each[second] - each[first], each[1:] - each[:-1]
    normal = pairs.T @ pairs + _CARRY_ON * steps.T @ steps + each[0].T @ each[0]
    solve = sparse_linalg.splu(normal.tocsc()).solve
    matches = [Match(*numbers) for numbers in ties.matches.tolist()]
    turns, shifts = np.array([(match.turn, match.shift) for match in matches]).T
    angles = np.angle(np.nan_to_num(track.view))
    angles += solve(pairs.T @ np.angle(turns * np.exp(-1j * (pairs @ angles))))
    headings = np.exp(1j * angles) * (track.groups == np.bincount(track.groups).argmax())
    moves = pairs.T @ (headings[first] * shifts)
    return solve(moves.real) + 1j * solve(moves.imag), headings
