"""One timeline of disease over structures, scores and the diagnosis."""
