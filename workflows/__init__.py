"""File-to-file jobs that need no QGIS. The public functions are named in `api`."""
