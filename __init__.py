"""Blindpix finds and repairs blind detector pixels in infrared imagery."""


def classFactory(iface: object) -> object:
    """Return the plugin. QGIS is imported here, so that the package also works without it."""
    from .blindpix_qgis.plugin import BlindpixPlugin

    return BlindpixPlugin(iface)


def __getattr__(name: str) -> str:
    """Read `__version__` when it is asked for, so that importing the package reads no file."""
    if name != "__version__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .engine.about import version

    return version()
