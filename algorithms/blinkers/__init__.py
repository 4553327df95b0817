"""Blinking elements in a steady view, after Harris et al."""
