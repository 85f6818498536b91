"""Analyses of calibrated models and their subjects."""
