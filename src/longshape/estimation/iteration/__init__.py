"""The rounds of a calibration: the approach to the mode, and MCMC-SAEM."""
