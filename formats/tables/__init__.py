"""Text tables and vector tracks."""
