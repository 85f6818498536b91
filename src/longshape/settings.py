"""The settings of a calibration: the public name of `longshape.models.settings`."""

from longshape.models.settings import *  # noqa: F403
