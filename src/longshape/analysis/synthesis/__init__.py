"""Synthetic cohorts like a model's own."""
