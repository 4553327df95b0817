"""The papers' and standards' own methods, with their own thresholds."""
