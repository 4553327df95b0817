"""Detectors: each turns measurements of a focal plane into a mask."""
