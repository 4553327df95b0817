"""A geolocation file, checked and read as coordinates on the map that is to be made."""

from __future__ import annotations

import math
import threading
from functools import partial

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.geometry.footprints import Footprints, pixel_sizes
from ...algorithms.geometry.grid import Grid, own_cells, round_sizes
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.sources import Source, Span
from ...formats.products.coordinates import open_coordinates
from ...formats.raster import geolocation

_SURVEY_PIXELS = 1 << 16  # transformed at a time
_FINEST = 10  # cells to a pixel's side
_LONGEST = 20  # the map's diagonal, over the swath's length and width
_MOST_CROWDED = 4  # default cells to a pixel's shortest side, where lines pile up
_STRETCH = 128  # lines whose pixels are given their cells together
_OVERLAP = 32  # lines over which pixels compete for cells: the longest scan of MODIS or VIIRS


class Swath:
    """The GEOLOCATION of `data`. `crs` is the map's system, and `pixel` the native resolution."""

    def __init__(
        self, job: Job, data: Source, axis_order: str, own_crs: str | None, target_crs: str | None
    ) -> None:
        self._file = open_coordinates(job.recordings("GEOLOCATION")[0], data.info.shape[1:])
        self.name, info = self._file.name, self._file.info
        bands, lines, samples = info.shape
        if (lines, samples) != data.info.shape[1:]:
            raise BlindpixError(
                f"The geolocation file {self.name} has {samples} samples and {lines} lines, but "
                f"{data.name} has {data.info.shape[2]} and {data.info.shape[1]}. Choose the file "
                "of this flight line, cut as the data are."
            )
        if bands < 2:
            raise BlindpixError(
                f"{self.name} has one band. Choose a geolocation file with bands of x and y."
            )
        named = geolocation.declared_order(info)
        if named == "yx" and axis_order == "xy":
            job.info(f"The band names of {self.name} put y first, so it is read that way.")
        elif named == "xy" and axis_order == "yx":
            job.warn(f"AXIS_ORDER is yx, but the band names of {self.name} put x first.")
        self._bands = [1, 0] if "yx" in (named, axis_order) else [0, 1]
        own_crs = own_crs or geolocation.declared_crs(info) or "EPSG:4326"
        self._own = geolocation.read_crs(own_crs, "GEOLOCATION_CRS")
        step = max(_SURVEY_PIXELS // samples, 2)
        spans = [(at, min(at + step + 1, lines)) for at in range(0, max(lines - 1, 1), step)]
        middle = self._middle(job, spans)
        if not target_crs:
            place = geolocation.project(middle, self._own, geolocation.wgs84(), self.name)[:, 0]
            self._require_places(place)
            target_crs = geolocation.local_utm(*place)
        self.crs = geolocation.read_crs(target_crs, "TARGET_CRS")
        self._meridian = geolocation.project(middle, self._own, self.crs, self.name)[0, 0]
        surveys = np.array(list(job.map(self._survey, spans, 0.15)))
        self._low, self._high = np.fmin.reduce(surveys[:, :2]), np.fmax.reduce(surveys[:, 2:4])
        self._require_places(self._low)
        self.pixel, self._shortest = robust.median(surveys[:, 4:6], 0).tolist()
        self._shortest = max(self._shortest, self.pixel / _MOST_CROWDED)
        # With a diagonal of the shortest side, evenly spaced pixels have room at any heading.
        self.lossless_cell = self._shortest / math.sqrt(2)
        if unplaced := int(surveys[:, 6].sum()):
            job.warn(f"{unplaced:,} pixels have no coordinates in {self.name}, and are left out.")
        self._extent = float(np.hypot(*(self._high - self._low)))
        self.unit = "degree" if self.crs.IsGeographic() else self.crs.GetLinearUnitsName()
        self._require_pixels()
        self._stretches = [(at, min(at + _STRETCH, lines)) for at in range(0, lines, _STRETCH)]
        self._lock = threading.Lock()
        self._recent: dict[tuple[Grid, Span], tuple[Footprints, Array]] = {}

    def places(self, start: int, stop: int) -> Array:
        """Return the (line, sample) places on the map, as x + iy."""
        # GDAL's coordinate systems cannot be shared between threads.
        own, crs = self._own.Clone(), self.crs.Clone()
        x, y = geolocation.project(self._stored(start, stop), own, crs, self.name)
        if crs.IsGeographic():  # a swath over the 180th meridian stays in one piece
            x -= 360 * np.rint((x - self._meridian) / 360)
        return x + 1j * y

    def grid_on(self, cells: Grid, what: str) -> Grid:
        """Return as many of these `cells` as hold the whole swath. `what` set their size."""
        for size in (cells.width, cells.height):
            if not self._shortest / _FINEST <= size <= self._extent + self.pixel:
                raise BlindpixError(
                    f"{what} is {size:g}, but the swath of {self.name} is {self._extent:.4g} long "
                    f"with pixels of {self.pixel:.4g}. Give it in the map's unit ({self.unit}), "
                    "no finer than a tenth of a pixel, or leave it empty."
                )
        return self._covering(cells)

    def lossless_grid(self, job: Job) -> Grid:
        """Return the coarsest grid of a round size on which each pixel has a cell of its own."""
        for size in round_sizes(self.lossless_cell, self._shortest / _MOST_CROWDED):
            grid = self._covering(Grid(0.0, 0.0, size, size))
            if all(job.map(partial(self._has_room, grid), self._stretches, 0.05)):
                break
        return grid

    def pieces(self, most_lines: int) -> list[Span]:
        """Split the lines for `piece`."""
        step = math.ceil(_STRETCH / math.ceil(_STRETCH / most_lines))
        return [
            (at, min(at + step, stop))
            for start, stop in self._stretches
            for at in range(start, stop, step)
        ]

    def piece(self, grid: Grid, span: Span) -> tuple[Footprints, Array]:
        """Return the footprints and the own cells of a piece. Neither depends on the pieces."""
        key = grid, self._stretches[span[0] // _STRETCH]
        with self._lock:
            if key not in self._recent:
                self._recent = dict([*self._recent.items()][-1:]) | {key: self._stretch(*key)}
            footprints, cells = self._recent[key]
        lines = slice(*np.subtract(span, key[1][0]))
        return footprints.part(lines), cells[lines]

    def _stretch(self, grid: Grid, span: Span) -> tuple[Footprints, Array]:
        places, first = self._with_overlap(span), min(span[0], _OVERLAP)
        lines = slice(first, first + span[1] - span[0])
        return Footprints.of(places, lines, self.pixel), own_cells(places, grid, self.pixel)[lines]

    def _with_overlap(self, span: Span) -> Array:
        """Return the places of some lines, and of those that may overlap them."""
        lines = self._file.info.shape[1]
        return self.places(max(span[0] - _OVERLAP, 0), min(span[1] + _OVERLAP, lines))

    def _has_room(self, grid: Grid, span: Span) -> bool:
        places = self._with_overlap(span)
        return bool((np.isnan(places) | (own_cells(places, grid, self.pixel) >= 0)).all())

    def _covering(self, cells: Grid) -> Grid:
        return cells.covering(self._low - self.pixel / 2, self._high + self.pixel / 2)

    def _require_pixels(self) -> None:
        if np.isnan(self.pixel):
            raise BlindpixError(
                f"No two neighbouring pixels have different coordinates in {self.name}. Choose a "
                "geolocation file with x and y in its first two bands."
            )
        if self._extent > _LONGEST * self.pixel * sum(self._file.info.shape[1:]):
            raise BlindpixError(
                f"The coordinates in {self.name} lie up to {self._extent:.4g} apart, with pixels "
                f"of {self.pixel:.4g} ({self.unit}), so some are stray. Declare their value as "
                "no-data."
            )

    def _stored(self, start: int, stop: int) -> Array:
        stored = self._file.read(start, stop)[:, self._bands].transpose(1, 0, 2)
        points, info = stored.astype(float), self._file.info
        unknown = (~np.isfinite(points) | (np.abs(points) > 1e20)).any(0)
        if info.nodata is not None:
            unknown |= (points == info.nodata).any(0)
        # One pixel may lie at the origin. Two side by side are a fill value.
        zero = np.pad((points == 0).all(0), ((0, 0), (1, 1)))
        unknown |= zero[:, 1:-1] & (zero[:, :-2] | zero[:, 2:])
        gains, offsets = (each[self._bands, None, None] for each in info.band_scales())
        points = points * gains + offsets
        points[:, unknown | (points == geolocation.FILL).any(0)] = np.nan
        return points

    def _middle(self, job: Job, spans: list[tuple[int, int]]) -> Array:
        """Check the stored coordinates, and return those of a pixel half way along, as (2, 1)."""
        middles = []
        for points in job.map(lambda span: self._stored(*span), spans, 0.02):
            known = points[:, ~np.isnan(points[0])]
            if not known.size:
                continue
            x, y = np.abs(known).max(1)
            if self._own.IsGeographic() and (x > 360 or y > 90):
                swapped = x <= 90 and y <= 360
                raise BlindpixError(
                    f"{self.name} holds x up to {x:.7g} and y up to {y:.7g}, which are not "
                    "longitude and latitude. "
                    + ("Change AXIS_ORDER." if swapped else "Give its system as GEOLOCATION_CRS.")
                )
            middles.append(known[:, [known.shape[1] // 2]])
        if not middles:
            raise BlindpixError(f"{self.name} holds only no-data. Choose another geolocation file.")
        return middles[len(middles) // 2]

    def _survey(self, span: tuple[int, int]) -> list[float]:
        """Return the least and greatest x and y, `pixel_sizes` and the count of unknown pixels."""
        places = self.places(*span)
        flat = np.array([places.real.ravel(), places.imag.ravel()])
        unknown = np.isnan(places[span[0] > 0 :]).sum()  # spans overlap by a line
        return [*np.fmin.reduce(flat, 1), *np.fmax.reduce(flat, 1), *pixel_sizes(places), unknown]

    def _require_places(self, coordinates: Array) -> None:
        if np.isnan(coordinates).any():
            raise BlindpixError(
                f"The coordinates in {self.name} have no place on the map. Check GEOLOCATION_CRS, "
                "TARGET_CRS and AXIS_ORDER."
            )
