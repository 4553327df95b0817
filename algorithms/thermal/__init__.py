"""Radiometry: Planck's law, calibration and retrieval."""
