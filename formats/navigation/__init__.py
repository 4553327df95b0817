"""What geolocation reads: trajectories, view angles and terrain."""
