"""Flickering pixels and point targets in staring sequences."""
