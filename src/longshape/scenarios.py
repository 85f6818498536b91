"""The scenarios of a mixture: the public name of `longshape.models.scenarios`."""

from longshape.models.scenarios import *  # noqa: F403
