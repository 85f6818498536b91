"""Measures on subjects' own surfaces, which the other analyses share."""
