"""The steps that tools share, from sources to sources and masks."""
