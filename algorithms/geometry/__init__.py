"""Swaths on the map, and the tracks of point targets."""
