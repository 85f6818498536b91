"""Per-subject arrays kept on disk, so that memory holds one batch however large the cohort is."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from longshape.hgm.distributed.team import Team


class Spool:
    """A sequence of tensors in a nameless temporary file (under $TMPDIR), which disappears with the process."""

    def __init__(self, tensors: Iterable[Tensor] = ()) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._file.close)
        self._entries: list[tuple[int, torch.Size, torch.dtype, torch.device]] = []
        for tensor in tensors:
            self.append(tensor)

    def append(self, tensor: Tensor) -> None:
        self._entries.append((self._file.seek(0, 2), tensor.shape, tensor.dtype, tensor.device))
        self._file.write(tensor.detach().cpu().contiguous().numpy().data)

    def __iter__(self) -> Iterator[Tensor]:
        for offset, shape, dtype, device in self._entries:
            tensor = torch.empty(shape, dtype=dtype)
            self._file.seek(offset)
            self._file.readinto(tensor.numpy().data)
            yield tensor.to(device)


@dataclass(frozen=True)
class Unknowns:
    """A vector for `lbfgs`: a `shared` part that every process holds, and this process's batches of subjects."""

    shared: Tensor
    batches: Spool
    team: Team

    def add(self, other: "Unknowns", alpha: float) -> "Unknowns":
        sums = (own.add(part, alpha=alpha) for own, part in zip(self.batches, other.batches, strict=True))
        return Unknowns(self.shared.add(other.shared, alpha=alpha), Spool(sums), self.team)

    def mul(self, factor: float) -> "Unknowns":
        return Unknowns(self.shared * factor, Spool(part * factor for part in self.batches), self.team)

    def dot(self, other: "Unknowns") -> float:
        local = sum(_dot(own, part) for own, part in zip(self.batches, other.batches, strict=True))
        # Counted once and summed, so that all processes get the very same number and take the same decisions.
        return self.team.sum(local + self.team.leads * _dot(self.shared, other.shared)).item()


def _dot(first: Tensor, second: Tensor) -> float:
    return first.flatten().double().dot(second.flatten().double()).item()
