"""Random telegraph signals (RTS): the blinking of cubes and the flicker of video."""
