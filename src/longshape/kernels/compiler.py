"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache

from longshape.core.cache import cache_folder

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@functools.cache
def _kernel_folder() -> Path | None:
    """A folder for this source, compiler and processor: unlike nodes of a cluster never write to the same files."""
    digest = hashlib.sha256(f"{numba.__version__} {llvm.get_host_cpu_name()}".encode())
    digest.update(llvm.get_host_cpu_features().flatten().encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return cache_folder(f"kernels-{digest.hexdigest()[:16]}")


class _ForgivingCache(FunctionCache):
    """A cache that only ever saves time: what cannot be loaded is compiled, and what cannot be stored is not."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # damaged pickles fail in many ways
            self._discard()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._discard()

    def _discard(self) -> None:
        """Remove the function's index with all of its code, so that neither can be paired with the wrong other."""
        with contextlib.suppress(OSError):
            for path in Path(self.cache_path).iterdir():
                if path.name.startswith(f"{self._impl.filename_base}."):
                    path.unlink(missing_ok=True)


def part(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(**_OPTIONS, **_INTERNAL, **options)(function)


def leaf(function: Callable[..., Any]) -> Any:
    """Like `part`, for a function that allocates nothing: it is inlined, and counts no references to its arrays."""
    return part(function, _nrt=False, forceinline=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use; it is cached if any cache folder can be written."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if (folder := _kernel_folder()) is None:
        return compiled
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        with contextlib.suppress(RuntimeError):  # Numba finds no folder to write in
            compiled._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return compiled
