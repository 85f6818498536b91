"""Gaussian sums in torch, differentiable by autograd: dense, or through KeOps."""

import contextlib
import fcntl
import functools
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from typing import Any

import torch

from longshape.core.cache import cache_folder
from longshape.core.errors import InputError

Convolution = Callable[[torch.Tensor, torch.Tensor, torch.Tensor, float], torch.Tensor]


def gaussian(x: torch.Tensor, y: torch.Tensor, width: float) -> torch.Tensor:
    """The (..., n, m) matrix exp(−|x − y|²/width²) of points (..., n, d) and (..., m, d)."""
    centre = y.detach().mean(-2, keepdim=True)
    x, y = (x - centre) / width, (y - centre) / width
    return torch.exp(2 * x @ y.mT - x.square().sum(-1)[..., :, None] - y.square().sum(-1)[..., None, :])


def convolve(x: torch.Tensor, y: torch.Tensor, values: torch.Tensor, width: float) -> torch.Tensor:
    """Σ_j k(x_i, y_j) values_j, of shape (..., n, c)."""
    return gaussian(x, y, width) @ values


@functools.cache
def _lazy_tensor() -> Any:
    if not shutil.which(os.environ.get("CXX", "g++")):
        raise InputError("the keops back end needs a C++ compiler", "Install g++, or use the back end `numba`")
    os.environ.setdefault("PYKEOPS_VERBOSE", "0")
    os.environ.setdefault("KEOPS_VERBOSE", "0")
    if (folder := cache_folder("keops")) is not None:
        os.environ.setdefault("KEOPS_CACHE_FOLDER", str(folder))
    with contextlib.redirect_stdout(sys.stderr):
        from pykeops.torch import LazyTensor
    return LazyTensor


@contextlib.contextmanager
def keops_lock() -> Iterator[None]:
    """Hold this while KeOps may compile: its cache is not safe under concurrent jobs."""
    folder = cache_folder("keops")
    with open(folder / "lock" if folder else os.devnull, "w") as lock:  # noqa: PTH123
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def convolve_keops(x: torch.Tensor, y: torch.Tensor, values: torch.Tensor, width: float) -> torch.Tensor:
    """`convolve` without ever storing the kernel matrix."""
    lazy = _lazy_tensor()
    rows, columns = lazy((x / width)[..., :, None, :].contiguous()), lazy((y / width)[..., None, :, :].contiguous())
    return ((-rows.sqdist(columns)).exp() * lazy(values[..., None, :, :].contiguous())).sum(x.ndim - 1)
