"""Processes that share out subjects and add up their sums (section 3), over torch.distributed with gloo."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import torch
import torch.distributed
from torch import Tensor

from longshape.core.errors import LongshapeError

Item = TypeVar("Item")

# A process that has died is noticed at once. This limit is for one that hangs, and must outlast the slowest share.
TIMEOUT = timedelta(hours=12)


class LostWorkerError(LongshapeError):
    """Another process of the team has ended."""


@dataclass(frozen=True)
class Team:
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[self.rank :: self.size]

    def sum(self, values: Any) -> Tensor:
        """The sum over processes, in float64 so that the way subjects are shared out does not show in it."""
        total = torch.as_tensor(values, dtype=torch.float64)
        if self.size == 1:
            return total
        buffer = total.to("cpu", copy=True).contiguous()
        try:
            torch.distributed.all_reduce(buffer)
        except RuntimeError as error:
            raise LostWorkerError(
                f"process {self.rank} lost another worker, whose own message gives the cause. "
                "Run the same command again to resume from the last checkpoint."
            ) from error
        return buffer.to(total.device)

    def wait(self) -> None:
        self.sum(0.0)


ALONE = Team()


def launched() -> tuple[int, int]:
    """This process's rank and the number of processes, as torchrun or srun started them."""
    for rank, size in (("RANK", "WORLD_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")):
        if rank in os.environ and size in os.environ:
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def run(job: Callable[..., None], arguments: Sequence[Any], folder: Path, processes: int, cores: int) -> None:
    """Call `job(*arguments, team)` in every process: those of torchrun or srun, or else `processes` started here.

    `cores` are divided among this machine's processes. Under srun the processes meet through a file in `folder`,
    which all must see.
    """
    rank, size = launched()
    if size == 1:
        run_here(job, arguments, processes, cores)
        return
    torch.set_num_threads(max(1, cores // int(os.environ.get("LOCAL_WORLD_SIZE", 1))))
    if "RANK" in os.environ:
        method, local = "env://", os.environ.get("LOCAL_WORLD_SIZE") == str(size)
    else:
        step = "-".join(os.environ.get(f"SLURM_{name}", "0") for name in ("JOB_ID", "STEP_ID", "RESTART_COUNT"))
        method, local = f"file://{folder.resolve()}/.meeting-{step}", os.environ.get("SLURM_STEP_NUM_NODES") == "1"
        folder.mkdir(parents=True, exist_ok=True)
    with _joined(rank, size, method, local) as team:
        job(*arguments, team)


def run_here(job: Callable[..., None], arguments: Sequence[Any], processes: int, cores: int) -> None:
    """Call `job(*arguments, team)` in `processes` on this machine, whatever started this one."""
    if processes > 1:
        _supervise(job, arguments, processes, max(1, cores // processes))
    else:
        torch.set_num_threads(cores)
        job(*arguments, ALONE)


@contextmanager
def _joined(rank: int, size: int, method: str, local: bool) -> Iterator[Team]:
    if local:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    try:
        torch.distributed.init_process_group("gloo", method, TIMEOUT, world_size=size, rank=rank)
    except (RuntimeError, ValueError) as error:
        raise LongshapeError(f"process {rank} of {size} cannot meet the others: {error}") from error
    try:
        team = Team(rank, size)
        yield team
        team.wait()
    finally:
        torch.distributed.destroy_process_group()


def _supervise(job: Callable[..., None], arguments: Sequence[Any], size: int, threads: int) -> None:
    """Start workers on this machine; when one fails, end the others and raise its error."""
    workers: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps((job, tuple(arguments))))
        try:
            for rank in range(size):
                call = f"from {__name__} import _work; _work({name!r}, {rank}, {size}, {threads})"
                workers.append(subprocess.Popen([sys.executable, "-c", call], stdin=subprocess.PIPE))
            while None in (codes := [worker.poll() for worker in workers]) and not any(codes):
                time.sleep(0.05)
        finally:
            for worker in workers:
                worker.kill()
                worker.communicate()
        if any(codes):
            messages = [path.read_text(encoding="utf-8") for path in sorted(folder.glob("error-*"))]
            statuses = ", ".join(f"worker {rank}: status {code}" for rank, code in enumerate(codes) if code)
            lost = f"a worker died ({statuses}). Run the same command again to resume from the last checkpoint."
            raise LongshapeError(messages[0] if messages else lost)


def _work(folder: str, rank: int, size: int, threads: int) -> None:
    import logging

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.basicConfig(format="longshape: %(message)s")
    logging.getLogger("longshape").setLevel(logging.INFO)
    torch.set_num_threads(threads)
    job, arguments = pickle.loads(Path(folder, "job").read_bytes())
    with _joined(rank, size, f"file://{folder}/meeting", local=True) as team:
        try:
            job(*arguments, team)
        except LongshapeError as error:
            if not isinstance(error, LostWorkerError):
                Path(folder, f"error-{rank}").write_text(str(error), encoding="utf-8")
            sys.exit(1)
