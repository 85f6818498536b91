"""What a statistical result says of its own making."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from longshape.provenance import versions


def provenance(settings: Mapping[str, Any], inputs: Mapping[str, str | PathLike[str]]) -> dict[str, Any]:
    """The settings (with the seed), a checksum of each input file, and the versions."""
    checksums = {name: hashlib.sha256(Path(path).read_bytes()).hexdigest() for name, path in inputs.items()}
    return {"settings": dict(settings), "input_sha256": checksums, "versions": versions()}
