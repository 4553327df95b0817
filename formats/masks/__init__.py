"""Masks and flags, ours and other programs'."""
