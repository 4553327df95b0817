"""Statistics of arrays, in which NaN means no measurement."""
