"""What a scene's own samples say about each other."""
