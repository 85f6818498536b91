"""Analyses that the config turns on with `true` or with a block of settings."""

from collections.abc import Mapping
from typing import Any

from longshape.core.config import load_config


def switched_on(config: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The block `name` of a checked config with its defaults; empty if the analysis is off."""
    given = config.get(name)
    return load_config({name: {}})[name] if given is True else dict(given or {})
