"""JPL's HyTES, level 1: an HDF5 file of radiance, with a wavelength for each element."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..raster.hdf_cube import open_cube
from ..raster.hdf_file import HdfFile
from ..raster.info import band_keys
from ..raster.recording import Recording

_CUBE, _WAVELENGTHS = "/radiance_data", "/wave_matrix"


def read(file: HdfFile) -> Recording | None:
    """Return the radiance, or None for another kind of file."""
    is_hytes = file.arrays.keys() >= {_CUBE, _WAVELENGTHS} and file.wanted in (None, _CUBE)
    cube = open_cube(replace(file, wanted=_CUBE)) if is_hytes else None
    if cube is None:
        return None
    centres = np.median(np.atleast_2d(file.values(_WAVELENGTHS)), 0)  # over the smile
    cube = cube.with_keys({**band_keys(centres, None, "Micrometers"), "data units": "W/m2/sr/um"})
    return replace(cube, notes=(f"{file.path} is read as HyTES L1.",))
