"""The one error type."""

from __future__ import annotations

from collections.abc import Sequence


class BlindpixError(Exception):
    """A fault that the user can mend. The message names the file, the cause and the remedy."""


class Cancelled(BlindpixError):
    """The user stopped the work."""


def require_choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a `value` of the parameter `name` that is not one of `choices`."""
    if value not in choices:
        raise BlindpixError(f"{name} cannot be {value!r}. Choose one of: {', '.join(choices)}.")
