"""Tests of cofactors, on parameters and on the surface."""
