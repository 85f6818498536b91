"""Folds, classification, forecasts, validation and saved models."""
