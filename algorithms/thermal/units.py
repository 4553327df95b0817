"""Units of spectral radiance."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from ..codes import Array
from ..stats import robust
from .planck import inverse_planck

# At 10 um, a scene at 300 K looks like 203 K or 570 K if its unit is wrong by a factor of ten.
_PLAUSIBLE_KELVIN = (220.0, 450.0)
_USUAL_KELVIN = (270.0, 330.0)  # of a scene's median; near 4 um these differ by a factor of ten
_PLAUSIBLE_SHARE = 0.05  # of the pixels; the rest may be cloud tops or lava

# Factors to W m-2 sr-1 um-1, or to W m-2 sr-1 (cm-1)-1 for the units per wavenumber.
_FACTORS = {
    "W/m2/sr/um": 1.0,
    "microflicks": 0.01,
    "uW/cm2/sr/nm": 10.0,
    "nW/cm2/sr/nm": 0.01,
    "mW/m2/sr/um": 0.001,
    "W/m2/sr/nm": 1e3,
    "W/cm2/sr/um": 1e4,
    "W/m2/sr/cm-1": 1.0,
    "mW/m2/sr/cm-1": 0.001,
    "W/cm2/sr/cm-1": 1e4,
}
RADIANCE_UNITS = tuple(_FACTORS)

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_SYMBOLS = {
    "microns?": "um",
    "\u03bc|micro": "u",
    "milli": "m",
    "nano": "n",
    "centi": "c",
    "flicks?": "w cm2 sr um",
    "watts?": "w",
    "met(er|re)s?": "m",
    "ster(ad(ians?)?)?|str": "sr",
}
_TERM = "sr1?|c?m2|cm1{0,2}|[un]?m1?"  # without the signs of their exponents


def unit_factors(unit: str, centres: Array) -> Array:
    """Return each band's factor from `unit` to W m-2 sr-1 um-1."""
    return _FACTORS[unit] * (1e4 / centres**2 if unit.endswith("cm-1") else np.ones_like(centres))


def stated_factors(text: str, centres: Array) -> Array | None:
    """Do as `unit_factors` for a unit as people write it, or return None if it is none.

    The terms may come in any order. Any other term, such as a scale factor, makes it unknown.
    """
    text = unicodedata.normalize("NFKC", text).lower()
    for word, symbol in _SYMBOLS.items():
        text = re.sub(word, symbol, text)
    found = re.fullmatch(rf"([mun]?)w((?:{_TERM})+)", re.sub(r"per|[\W_]", "", text))
    terms = [term.rstrip("1") for term in re.findall(_TERM, found[2])] if found else []
    areas = [term.removesuffix("m2") for term in terms if term.endswith("m2")]
    intervals = [term.removesuffix("m") for term in terms if term.endswith("m")]
    if not found or (len(areas), len(intervals), terms.count("sr")) != (1, 1, 1):
        return None
    (area,), (interval,) = areas, intervals
    power = _PREFIXES[found[1]] / _PREFIXES[area] ** 2
    if interval == "c":  # no spectrum is given per centimetre of wavelength
        return power * unit_factors("W/m2/sr/cm-1", centres)
    return power * (_PREFIXES["u"] / _PREFIXES[interval]) * unit_factors("W/m2/sr/um", centres)


def is_same_unit(first: str, second: str) -> bool:
    """Tell whether two texts are the same, or spell one unit of radiance."""
    own, other = (stated_factors(text, np.array([1.0, 10.0])) for text in (first, second))
    if own is None or other is None:
        return first.casefold() == second.casefold()
    return bool(np.allclose(own / other, 1))


def brightness(centres: Array, spectra: Array) -> Array:
    """Return each spectrum's median brightness temperature."""
    return robust.median(inverse_planck(centres, spectra))


def is_plausible(kelvin: Array) -> bool:
    """Tell whether a scene on Earth can have these brightness temperatures."""
    within = (kelvin >= _PLAUSIBLE_KELVIN[0]) & (kelvin <= _PLAUSIBLE_KELVIN[1])
    return bool(within.mean() >= _PLAUSIBLE_SHARE)


def rival_reading(centres: Array, spectra: Array) -> tuple[float, float] | None:
    """Return a scene's unusual temperature, and the usual one of ten times or a tenth of it."""
    own, *others = (float(robust.median(brightness(centres, spectra * k))) for k in (1, 10, 0.1))
    usual = [kelvin for kelvin in (own, *others) if _USUAL_KELVIN[0] <= kelvin <= _USUAL_KELVIN[1]]
    return (own, usual[0]) if usual and own not in usual else None


def plausible_units(centres: Array, stored: Array) -> list[str]:
    """Return the units in which a spectrum is plausible."""
    return [
        u for u in _FACTORS if is_plausible(brightness(centres, stored * unit_factors(u, centres)))
    ]
