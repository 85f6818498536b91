"""Centiles of volume, of its change and of the surface, against controls of the same age, sex and scanner."""
