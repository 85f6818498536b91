"""Deformetrica's LongitudinalAtlas studies: run one from its XML files, import its results, export ours."""
