"""Sources, stages, sampling, threads, progress and staged outputs. It holds no science."""
