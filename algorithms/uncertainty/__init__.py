"""The standard deviation of every sample of an output."""
