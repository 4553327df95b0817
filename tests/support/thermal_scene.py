"""Small thermal scenes, made without the simulator."""

import numpy as np
import plain_tes
import rasters


def air(bands=96, wetness=1.0, first=7.9, last=12.2):
    """Return wavelength, transmittance, path radiance and downwelling, with sharp lines."""
    wavelength = np.linspace(first, last, bands)
    lines = np.random.default_rng(7).exponential(0.2, bands) * (np.arange(bands) % 3 != 1)
    t = np.exp(-wetness * (0.04 + np.minimum(lines, 0.7)))
    glow = plain_tes.planck(wavelength, 280.0)
    return wavelength, t, (1 - t) * glow, (1 - t**1.7) * glow


def ground(wavelength, pixels, seed=0):
    """Return temperatures and (pixel, band) emissivities. A third are nearly black."""
    rng = np.random.default_rng(seed)
    depth = rng.uniform(0, 0.15, (pixels, 1)) * (rng.random((pixels, 1)) > 1 / 3)
    trough = np.exp(-(((wavelength - rng.uniform(8.5, 9.8, (pixels, 1))) / 0.6) ** 2))
    return rng.normal(305, 6, pixels), 0.99 - depth * trough


def at_sensor(atmosphere, kelvin, emissivity, noise=0.0):
    wavelength, t, path, sky = atmosphere
    leaving = emissivity * plain_tes.planck(wavelength, kelvin[:, None]) + (1 - emissivity) * sky
    return t * leaving + path + np.random.default_rng(1).normal(0, noise, leaving.shape)


def write_cube(path, spectra, wavelength, *, samples=20, keys="", dtype="f4", nodata=None):
    """Write (pixel, band) values as ENVI."""
    cube = spectra.T.reshape(spectra.shape[1], -1, samples).astype(dtype)
    rasters.write(path, cube, nodata=nodata)
    with path.with_suffix(".hdr").open("a") as header:
        if wavelength is not None:
            header.write(f"wavelength = {{{', '.join(map(str, wavelength))}}}\n")
        header.write(keys)
    return path


def write_air(path, atmosphere):
    heading = "wavelength_um,transmittance,path_radiance,downwelling"
    np.savetxt(path, np.transpose(atmosphere), "%.9g", ",", header=heading, comments="")
    return path


def read_spectra(path):
    values = rasters.read(path)
    return values.reshape(len(values), -1).T
