"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

from longshape.core.cache import cache_folder
from longshape.kernels.internals import INLINED_UNCOUNTED, NO_WRAPPERS, cache_in

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}


@functools.cache
def _kernel_folder() -> Path | None:
    """A folder for this source, compiler and processor: unlike nodes of a cluster never write to the same files."""
    digest = hashlib.sha256(f"{numba.__version__} {llvm.get_host_cpu_name()}".encode())
    digest.update(llvm.get_host_cpu_features().flatten().encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return cache_folder(f"kernels-{digest.hexdigest()[:16]}")


def part(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(**_OPTIONS, **NO_WRAPPERS, **options)(function)


def leaf(function: Callable[..., Any]) -> Any:
    """Like `part`, for a function that allocates nothing: it is inlined, and counts no references to its arrays."""
    return part(function, **INLINED_UNCOUNTED)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use; it is cached if any cache folder can be written."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if (folder := _kernel_folder()) is not None:
        cache_in(folder, compiled, function)
    return compiled
