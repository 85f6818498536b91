"""The state of a calibration, and the updates of the population's parameters."""
