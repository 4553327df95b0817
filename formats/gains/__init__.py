"""Makers' radiometric calibrations, as a factor for each element of a recording."""
