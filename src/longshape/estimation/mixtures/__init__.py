"""Mixtures of piecewise geodesics: their start, labels and ruptures."""
