"""The errors that longshape raises: the public name of `longshape.core.errors`."""

from longshape.core.errors import *  # noqa: F403
