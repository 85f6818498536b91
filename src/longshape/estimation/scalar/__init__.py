"""Mixtures of piecewise logistic courses for one score, such as a tumour's size (Debavelaere 2020, section 4.2)."""
