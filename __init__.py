"""Blindpix finds and repairs blind detector pixels in infrared imagery."""


def classFactory(iface: object) -> object:
    """Return the plugin. QGIS is imported here, so that the package also works without it."""
    from .blindpix_qgis.plugin import BlindpixPlugin

    return BlindpixPlugin(iface)
