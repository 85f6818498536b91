"""The first template, atlas, regressions and model."""
