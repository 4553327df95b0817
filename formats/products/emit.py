"""NASA's EMIT, level 1B: a netCDF file of radiance, which names its own axes and bands."""

from __future__ import annotations

from dataclasses import replace

from ..raster.envi_header import FILL_KEY
from ..raster.hdf_cube import open_cube
from ..raster.hdf_file import HdfFile
from ..raster.recording import Recording

_MARKS = {"/radiance", "/sensor_band_parameters/wavelengths", "/location/lon"}
_KEYS = {"data units": "uW/cm2/sr/nm", "wavelength units": "Nanometers", FILL_KEY: "-9000"}


def read(file: HdfFile) -> Recording | None:
    """Return the radiance, or None for another kind of file."""
    is_emit = file.arrays.keys() >= _MARKS and file.wanted in (None, "/radiance")
    cube = open_cube(file) if is_emit else None
    return cube and replace(cube.with_keys(_KEYS), notes=(f"{file.path} is read as EMIT L1B.",))
