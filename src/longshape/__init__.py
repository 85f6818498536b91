"""Longitudinal shape models of brain structures."""

__version__ = "0.1.0"
