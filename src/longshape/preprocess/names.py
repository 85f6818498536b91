"""File names for subjects and visits."""

import hashlib
import re

MEASURES = "measures.json"
RECORD = "reference.json"


def file_name(identifier: str) -> str:
    """A name that is safe in paths and shells: the identifier if it is plain, else its plain part and a hash."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", identifier):
        return identifier
    plain = re.sub(r"[^A-Za-z0-9]+", "_", identifier).strip("_")[:40] or "id"
    return f"{plain}-{hashlib.sha256(identifier.encode()).hexdigest()[:10]}"
