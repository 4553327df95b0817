"""The science: arrays in, arrays out. Imports numpy and scipy only."""
