"""All that the kernels use of Numba's private parts. Without them, kernels compile in every process, and run slower."""

import contextlib
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def _private(name: str) -> Any:
    """The object at `module:name`, or None."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None


def _offered(**options: bool) -> dict[str, Any]:
    """Those of the undocumented options of `numba.njit` that it has."""
    return {name: value for name, value in options.items() if _private(f"numba.core.cpu:CPUTargetOptions.{name}")}


NO_WRAPPERS = _offered(no_cpython_wrapper=True, no_cfunc_wrapper=True)
INLINED_UNCOUNTED = _offered(forceinline=True, _nrt=False)
_Cache: Any = _private("numba.core.caching:FunctionCache") or object


class _ForgivingCache(_Cache):
    """A cache that only ever saves time: what cannot be loaded is compiled, and what cannot be stored is not."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # damaged pickles fail in many ways
            self._discard()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            self._discard()

    def _discard(self) -> None:
        """Remove the function's index with all of its code, so that neither can be paired with the wrong other."""
        with contextlib.suppress(OSError, AttributeError):
            for path in Path(self.cache_path).iterdir():
                if path.name.startswith(f"{self._impl.filename_base}."):
                    path.unlink(missing_ok=True)


def cache_in(folder: Path, compiled: Any, function: Callable[..., Any]) -> None:
    """Have `compiled`, which is `function` under `numba.njit`, keep its machine code in `folder`."""
    settings: Any = numba.config
    with contextlib.suppress(AttributeError, TypeError, RuntimeError):  # the last: Numba finds no folder to write in
        usual, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            compiled._cache = _ForgivingCache(function)
        finally:
            settings.CACHE_DIR = usual
