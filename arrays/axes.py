"""What the axes of a user's array mean, and views of it in a raster's order and back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError, require_choice
from ..formats.raster.layout import BAND, LAYOUT_AXES, LAYOUTS, LINE, SAMPLE

Roles = tuple[int, ...]  # for each axis of an array, the raster axis that it is

_FRAME = 3  # no raster axis: a line if there is no other, and else a band
_WORDS = {
    BAND: "band wavelength wl wvl channel spectral",
    LINE: "line y row downtrack alongtrack scanline",
    SAMPLE: "sample x column col crosstrack acrosstrack pixel",
    _FRAME: "frame time t",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_DEFAULT_NAMES = ("line", "sample", "band")  # as Spectral Python has them


@dataclass(frozen=True)
class Axes:
    """The `names` of the data's axes, the raster axis of each, and the layout."""

    names: tuple[str, ...]
    roles: Roles
    layout: str

    @classmethod
    def of(
        cls, key: str, given: Any, dims: Sequence[Any] | None, count: int, layout: str | None
    ) -> Axes:
        """Read the argument `axes`, or else a DataArray's `dims`, for `key` of `count` axes."""
        names = _names(given if given is not None else dims or _DEFAULT_NAMES[:count])
        roles = _roles(names)
        if roles is None or len(roles) != count:
            told = f"AXES is {given!r}" if given is not None else f"The dims are {names}"
            raise BlindpixError(
                f"{told}, and {key} has {count} axes. Name each once in AXES, such as "
                '("line", "sample", "band") or ("band", "line", "sample") for a cube, ("line", '
                '"sample") for an image, or ("frame", "line", "sample") for a staring sequence.'
            )
        staring = {_FRAME, LINE} <= set(roles)
        if layout in (None, "auto"):  # for which the data may yet choose another
            layout = "staring" if staring else "pushbroom"
        require_choice("LAYOUT", layout, LAYOUTS)
        if staring and layout != "staring":
            raise BlindpixError(
                f"AXES {names} are those of a staring sequence, but LAYOUT={layout}. Leave LAYOUT "
                'out, or call the spectral axis "band".'
            )
        frame = BAND if staring else LINE
        return cls(names, tuple(frame if role == _FRAME else role for role in roles), layout)

    @property
    def frame(self) -> int:
        """The raster axis along which frames follow each other."""
        return LAYOUT_AXES[self.layout][0]

    @property
    def order(self) -> Roles:
        """All three raster axes: those that the data lack, and then theirs."""
        return _completed(self.roles)

    def without(self, role: int | None) -> Roles:
        """Return the data's roles, less one."""
        return tuple(each for each in self.roles if each != role)

    def of_plane(self) -> Axes:
        """Return the axes of one frame."""
        if self.frame not in self.roles:
            raise BlindpixError(f"AXES {self.names} have no frames. Name those of the array.")
        names = tuple(name for name, role in zip(self.names, self.roles) if role != self.frame)
        return Axes(names, self.without(self.frame), self.layout)

    def describe(self, roles: Roles) -> str:
        """Put some of the data's axes into words, such as "(sample, band)"."""
        return f"({', '.join(self.names[self.roles.index(role)] for role in roles)})"

    def matching(self, dims: Sequence[Any], own: Sequence[Any] | None) -> Roles | None:
        """Return the roles of another DataArray's `dims`, if they or the data's `own` tell."""
        known = dict(zip(own or self.names, self.roles))
        roles = [known.get(dim, _role(str(dim))) for dim in dims]
        found = tuple(self.frame if role == _FRAME else role for role in roles if role is not None)
        return found if len(set(found)) == len(dims) else None


def to_raster(values: Array, roles: Roles) -> Array:
    """View an array as (band, line, sample). The axes that it lacks get the length 1."""
    return values[(None,) * (3 - len(roles))].transpose(np.argsort(_completed(roles)))


def from_raster(values: Array, roles: Roles) -> Array:
    """Undo `to_raster`."""
    return values.transpose(_completed(roles)).squeeze(tuple(range(3 - len(roles))))


def _completed(roles: Roles) -> Roles:
    return (*(role for role in (BAND, LINE, SAMPLE) if role not in roles), *roles)


def _names(given: Any) -> tuple[str, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return tuple(re.findall(r"\w+", str(given)))
    return tuple(map(str, given))


def _role(name: str) -> int | None:
    return _ROLES.get(re.sub(r"[\W_]", "", name.lower()).removesuffix("s"))


def _roles(names: Sequence[str]) -> Roles | None:
    roles = tuple(role for role in map(_role, names) if role is not None)
    is_valid = len(set(roles)) == len(names) and not {_FRAME, LINE, BAND} <= set(roles)
    return roles if is_valid else None
