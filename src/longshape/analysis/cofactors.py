"""Tests of cofactors: the public name of `longshape.analysis.statistics.cofactors`."""

from longshape.analysis.statistics.cofactors import *  # noqa: F403
