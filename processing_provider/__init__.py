"""The QGIS Processing provider: thin declarations over `workflows`."""
