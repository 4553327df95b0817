"""Gains and offsets, from references or from the scene."""
