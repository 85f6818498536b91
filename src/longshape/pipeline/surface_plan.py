"""The config's `atlas`, checked before any job starts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError


def plan_atlas(config: Mapping[str, Any], source: str = "config") -> dict[str, str]:
    """The block with absolute paths; empty without one. Errors name the config `source`."""
    atlas = dict(config.get("atlas", {}))
    for key in sorted({"image", "names"} & set(atlas)):
        atlas[key] = str(Path(atlas[key]).expanduser().absolute())
        if not Path(atlas[key]).is_file():
            raise InputError(f"`atlas.{key}` names {atlas[key]}, which is no file", "Correct the path", file=source)
    return atlas
