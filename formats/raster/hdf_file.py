"""The arrays of an HDF5 or netCDF file, as rasters.

GDAL's rasters take an array's first axis for the bands, or not, depending on its release, and
turn netCDF images upside down. Its array interface gives the axes as they are stored.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..memory_files import as_path
from ..tables.text import from_system
from .gdal_calls import READ_REMEDY, checked, gdal, gdal_array
from .info import RasterInfo, scale_keys
from .layout import BAND, LINE, SAMPLE
from .limits import require_size
from .recording import Recording

LIBRARY = threading.RLock()  # HDF5 serves one thread at a time, whichever the file

_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_SUBDATASET = re.compile(r'(?:HDF5|NETCDF):(?:"([^"]+)"|(.+)):/*([^:]+)', re.I)
_MOST_GROUP_DEPTH = 8


class Layer(NamedTuple):
    """An image or a cube. `axes` says which raster axis each of its own is.

    `bands` are the indices of those to take, in their new order. None takes all.
    """

    array: Any
    axes: tuple[int, ...]
    bands: Sequence[int] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The counts of bands taken, lines and samples."""
        sizes = dict(zip(self.axes, sizes_of(self.array)))
        bands = sizes.get(BAND, 1) if self.bands is None else len(self.bands)
        return bands, sizes[LINE], sizes[SAMPLE]


class HdfStack:
    """Layers one after another along the bands, with the windows of `FlatFile`."""

    def __init__(self, file: HdfFile, layers: Sequence[Layer]) -> None:
        self._file: HdfFile | None = file
        self._path, self._layers = file.path, list(layers)
        self._bands = [  # for each band, its layer and its index there
            (number, band)
            for number, layer in enumerate(layers)
            for band in layer.bands or range(layer.shape[BAND])
        ]

    def read(self, window: Array, axis: int, start: int) -> None:
        """Fill `window` from the arrays."""
        wanted = self._bands[start if axis == BAND else 0 :][: len(window)]
        for number, layer in enumerate(self._layers):
            if bands := [band for owner, band in wanted if owner == number]:
                first = wanted.index((number, bands[0]))
                self._read_layer(layer, bands, window[first : first + len(bands)], axis, start)

    def _read_layer(
        self, layer: Layer, bands: list[int], window: Array, axis: int, start: int
    ) -> None:
        origin = {LINE: 0, SAMPLE: 0, axis: start, BAND: min(bands)}
        count = (max(bands) - min(bands) + 1, *window.shape[1:])
        with LIBRARY, checked(self._path, "read", READ_REMEDY):
            values = layer.array.ReadAsArray(
                array_start_idx=[origin[mine] for mine in layer.axes],
                count=[count[mine] for mine in layer.axes],
            )
        if values is None:
            raise BlindpixError(f"Cannot read {self._path}. {READ_REMEDY}")
        values = values.transpose(np.argsort(layer.axes))
        window[...] = values if layer.bands is None else values[np.subtract(bands, min(bands))]

    def is_across(self, axis: int) -> bool:
        """Tell whether a window along `axis` makes the library read much more than the window."""
        return axis == self._layers[0].axes[-1] or self.grain(axis) > 1

    def grain(self, axis: int) -> int:
        """Return how thick the file's chunks are along `axis`."""
        layer = self._layers[0]
        with LIBRARY:
            return max(1, int(dict(zip(layer.axes, layer.array.GetBlockSize())).get(axis, 1)))

    def close(self) -> None:
        """Release the file."""
        with LIBRARY:
            self._file, self._layers = None, []


@dataclass
class HdfFile:
    """An open file, as the user's `name` and options ask for it. Use it while holding `LIBRARY`.

    `arrays` are the numeric ones, by their full names, and `wanted` is the one that `name` picks.
    """

    name: str
    path: Path
    wanted: str | None
    layout: str
    axes: tuple[int, ...] | None
    dataset: Any
    arrays: dict[str, Any]

    def attributes(self) -> dict[str, Any]:
        """Return the attributes of the file as a whole."""
        attributes = self.dataset.GetRootGroup().GetAttributes() or ()
        return {attribute.GetName(): attribute.Read() for attribute in attributes}

    def values(self, name: str) -> Array:
        """Read a small array whole."""
        return np.asarray(self.arrays[name].ReadAsArray(), float)

    def recording(self, layers: Sequence[Layer], header: dict[str, str] | None = None) -> Recording:
        """Return layers of one size as a recording."""
        shapes = [layer.shape for layer in layers]
        if len({shape[1:] for shape in shapes}) > 1:
            raise BlindpixError(
                f"The arrays of {self.path} differ in their lines and samples. Download it again."
            )
        shape = (sum(shape[0] for shape in shapes), *shapes[0][1:])
        require_size(self.name, shape, self.layout)
        info = RasterInfo(
            shape=shape,
            dtype=np.result_type(*(self._dtype(layer.array) for layer in layers)),
            nodata=layers[0].array.GetNoDataValueAsDouble(),
            header=header or {},
            metadata=self._metadata(),
        )
        return Recording(self.name, self.layout, info, (self.path,), HdfStack(self, layers))

    def images(self, names: Sequence[str], axes: tuple[int, ...]) -> Recording | None:
        """Return two-dimensional arrays as bands, if all are there. `axes` may be a cube's."""
        if not all(n in self.arrays and len(sizes_of(self.arrays[n])) == 2 for n in names):
            return None
        plane = tuple(axis for axis in axes if axis != BAND)
        return self.recording([Layer(self.arrays[name], plane) for name in names])

    def coordinates(self, longitude: str, latitude: str, axes: tuple[int, ...]) -> Recording | None:
        """Return these two arrays as a geolocation file."""
        found = self.images((longitude, latitude), axes)
        if found is None:
            return None
        arrays = self.arrays[longitude], self.arrays[latitude]
        gains, offsets = zip(*((a.GetScale() or 1.0, a.GetOffset() or 0.0) for a in arrays))
        return found.with_keys(
            {"band names": "{Longitude, Latitude}", **scale_keys(gains, offsets)}
        )

    def _metadata(self) -> dict[str, str]:
        """GDAL hands over what is not UTF-8 with surrogates, and does not take those back."""
        return {
            name: from_system(str(value))
            for name, value in self.attributes().items()
            if isinstance(value, (str, int, float))
        }

    def _dtype(self, array: Any) -> np.dtype[Any]:
        code = array.GetDataType().GetNumericDataType()
        if gdal.DataTypeIsComplex(code):
            raise BlindpixError(f"{self.name} holds complex numbers. Convert it to a real type.")
        kind = gdal_array.GDALTypeCodeToNumericTypeCode(code)
        return np.dtype(np.float32 if kind in (None, np.float16) else kind)


def is_hdf(name: str) -> bool:
    """Tell whether this is an HDF5 or netCDF file, or a subdataset of one."""
    with suppress(OSError):
        if (path := _split(name)[0]).is_file():
            with path.open("rb") as file:
                return file.read(4) in _SIGNATURES
    return False


def open_hdf(name: str, layout: str, axes: tuple[int, ...] | None) -> HdfFile:
    """Open a file, or the file of a subdataset."""
    path, wanted = _split(name)
    with LIBRARY, checked(path, "open", READ_REMEDY):
        dataset = gdal.OpenEx(from_system(path), gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR)
        arrays = _arrays(dataset.GetRootGroup(), "")
    if wanted is not None:  # GDAL writes a name's spaces as underscores
        spelt = {name.replace(" ", "_"): name for name in arrays}
        wanted = spelt.get(wanted.replace(" ", "_"), wanted)
    return HdfFile(name, path, wanted, layout, axes, dataset, arrays)


def sizes_of(array: Any) -> list[int]:
    """Return an array's shape."""
    return [dimension.GetSize() for dimension in array.GetDimensions()]


def _split(name: str) -> tuple[Path, str | None]:
    match = _SUBDATASET.fullmatch(name)
    return (as_path(match[1] or match[2]), "/" + match[3]) if match else (as_path(name), None)


def _arrays(group: Any, prefix: str) -> dict[str, Any]:
    found = {f"{prefix}/{name}": group.OpenMDArray(name) for name in group.GetMDArrayNames() or ()}
    if prefix.count("/") < _MOST_GROUP_DEPTH:
        for name in group.GetGroupNames() or ():
            found.update(_arrays(group.OpenGroup(name), f"{prefix}/{name}"))
    return {
        name: array
        for name, array in found.items()
        if array is not None and array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC
    }
