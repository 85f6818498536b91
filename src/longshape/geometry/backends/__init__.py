"""The work done for every visit, on fused CPU kernels or on torch's tensors, and the choice between them."""

import importlib.metadata
import shutil

from longshape.geometry.backends.fused import MOST_STEPS, Backend, Batch, choose_steps, exponential, single_precision

__all__ = ["MOST_STEPS", "Backend", "Batch", "backend_class", "choose_steps", "exponential", "single_precision"]


def _has_gpu() -> bool:
    if not shutil.which("nvidia-smi") or "+cpu" in importlib.metadata.version("torch"):
        return False  # spares importing torch
    import torch

    return torch.cuda.is_available()


def backend_class(name: str) -> type[Backend]:
    """The back end of a name; `auto` is `numba`, or on a CUDA device `keops` (`torch` without a compiler)."""
    if name == "auto":
        name = ("keops" if shutil.which("g++") else "torch") if _has_gpu() else "numba"
    if name == "numba":
        return Backend
    from longshape.geometry.backends.tensors import KeopsBackend, TorchBackend

    return KeopsBackend if name == "keops" else TorchBackend
