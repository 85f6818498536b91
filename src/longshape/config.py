"""The workflow's folder and its config: the public name of `longshape.core.config`."""

from longshape.core.config import *  # noqa: F403
