"""The largest volumes and shapes that longshape reads, and the first look at any such file."""

import codecs
from pathlib import Path

from longshape.core.errors import InputError

MAX_VOXELS = 1024**3 // 2  # 32 FreeSurfer volumes
MAX_POINTS = 5_000_000  # a cortical surface has 160,000
MAX_CELLS = 2 * MAX_POINTS
MAX_SHAPE_BYTES = 512 * 2**20
MAX_TRANSFORM_BYTES = 2**20


def read_bytes(path: Path, limit: int, what: str) -> bytes:
    """The content of a file of 1 to `limit` bytes; `what` names its kind in errors."""
    try:
        if not path.is_file():
            raise InputError(f"the {what} does not exist, or is not a file", "Check the path", file=path)
        size = path.stat().st_size
        if size > limit:
            raise InputError(f"a {what} may have {limit:,} bytes, not {size:,}", "Check that it is one", file=path)
        if size == 0:
            raise InputError(f"the {what} is empty", "Copy or export it again", file=path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what} ({error.strerror})", "Check its permissions", file=path) from error


def numeric_text(content: bytes) -> str:
    """Decode a file of keywords and numbers, in any Unicode or 8-bit encoding, with `\\n` for line ends."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2] and content[:2] != b"\0\0":
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # only comments can hold such bytes
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a")


def check_counts(path: Path, points: int = 0, cells: int = 0) -> None:
    """Refuse a shape that has, or whose header claims, too many points or cells."""
    if points > MAX_POINTS or cells > MAX_CELLS:
        problem = f"a shape may have {MAX_POINTS:,} points and {MAX_CELLS:,} cells, not {max(points, cells):,}"
        raise InputError(problem, "Decimate it, or check that the file is intact", file=path)
