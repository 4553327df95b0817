"""Files: rasters, ENVI headers, masks and tables. Imports numpy and GDAL only."""
