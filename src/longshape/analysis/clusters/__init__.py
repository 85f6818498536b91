"""The choice among mixtures, and their agreement with known groups."""
