"""A geolocation file, checked and read as coordinates on the map that is to be made."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.geometry.swath import Grid, pixel_size
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.products.coordinates import open_coordinates
from ...formats.raster import geolocation

_SURVEY_PIXELS = 1 << 16  # transformed at a time
_FINEST = 10  # cells to a pixel's side
_LONGEST = 20  # the map's diagonal, over the swath's length and width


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
        self.pixel = float(robust.median(surveys[:, 4]))
        if unplaced := int(surveys[:, 5].sum()):
            job.warn(f"{unplaced:,} pixels have no coordinates in {self.name}, and are left out.")

    def points(self, start: int, stop: int) -> Array:
        """Return the (2, line, sample) x and y on the map."""
        # GDAL's coordinate systems cannot be shared between threads.
        own, crs = self._own.Clone(), self.crs.Clone()
        points = geolocation.project(self._stored(start, stop), own, crs, self.name)
        if crs.IsGeographic():  # a swath over the 180th meridian stays in one piece
            points[0] -= 360 * np.rint((points[0] - self._meridian) / 360)
        return points

    def grid(self, resolution: float | None) -> Grid:
        """Return the grid that holds the whole swath."""
        if np.isnan(self.pixel):
            raise BlindpixError(
                f"No two neighbouring pixels have different coordinates in {self.name}. Choose a "
                "geolocation file with x and y in its first two bands."
            )
        extent = float(np.hypot(*(self._high - self._low)))
        unit = "degree" if self.crs.IsGeographic() else self.crs.GetLinearUnitsName()
        if extent > _LONGEST * self.pixel * sum(self._file.info.shape[1:]):
            raise BlindpixError(
                f"The coordinates in {self.name} lie up to {extent:.4g} apart, with pixels of "
                f"{self.pixel:.4g} ({unit}), so some are stray. Declare their value as no-data."
            )
        cell = float(f"{self.pixel:.4g}") if resolution is None else resolution
        if not self.pixel / _FINEST <= cell <= extent + self.pixel:
            raise BlindpixError(
                f"RESOLUTION is {cell:g}, but the swath of {self.name} is {extent:.4g} long with "
                f"pixels of {self.pixel:.4g}. Give it in the map's unit ({unit}), no finer than a "
                "tenth of a pixel, or leave it empty."
            )
        return Grid.around(self._low, self._high, cell, round(0.6 * self.pixel / cell - 0.2))

    def _stored(self, start: int, stop: int) -> Array:
        stored = self._file.read(start, stop)[:, self._bands].transpose(1, 0, 2)
        points, info = stored.astype(float), self._file.info
        unknown = (
            ~np.isfinite(points) | (points == geolocation.FILL) | (np.abs(points) > 1e20)
        ).any(0)
        if info.nodata is not None:
            unknown |= (points == info.nodata).any(0)
        # One pixel may lie at the origin. Two side by side are a fill value.
        zero = np.pad((points == 0).all(0), ((0, 0), (1, 1)))
        unknown |= zero[:, 1:-1] & (zero[:, :-2] | zero[:, 2:])
        for key, apply in (("data gain values", np.multiply), ("data offset values", np.add)):
            if (numbers := info.band_numbers(key)) is not None:
                points = apply(points, numbers[self._bands, None, None])
        points[:, unknown] = np.nan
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
        """Return the least and greatest x and y, the pixel size and the count of unknown pixels."""
        points = self.points(*span)
        flat = points.reshape(2, -1)
        unknown = np.isnan(points[0, span[0] > 0 :]).sum()  # spans overlap by a line
        return [*np.fmin.reduce(flat, 1), *np.fmax.reduce(flat, 1), pixel_size(*points), unknown]

    def _require_places(self, coordinates: Array) -> None:
        if np.isnan(coordinates).any():
            raise BlindpixError(
                f"The coordinates in {self.name} have no place on the map. Check GEOLOCATION_CRS, "
                "TARGET_CRS and AXIS_ORDER."
            )
