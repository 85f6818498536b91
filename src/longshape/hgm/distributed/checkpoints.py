"""The state of a group fit, saved so that any number of processes can resume it."""

import dataclasses
import logging
from dataclasses import dataclass, field
from pathlib import Path

from torch import Tensor

from longshape.geometry.epdiff import MomentumSpace
from longshape.hgm.distributed.streaming import Spool
from longshape.hgm.distributed.team import Team
from longshape.hgm.storage import load_arrays, save_arrays

logger = logging.getLogger(__name__)
KIND = "group checkpoint"


@dataclass
class Progress:
    """`level` indexes the settings' levels; `iterations` were spent on it; `scale` is the optimizer's.

    `folds` has, by subject, what was wrong each time that their deformation from the template could not be trusted.
    """

    steps: int
    round: int = 0
    level: int = 0
    iterations: int = 0
    scale: float = 0.0
    converged: bool = False
    energies: list[list[float]] = field(default_factory=list)
    folds: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """`state.npz` names the round whose batch files are complete, and is replaced only once the next round's are."""

    folder: Path
    fingerprint: str
    batches: int
    team: Team

    def save(self, progress: Progress, group: Tensor, residuals: Spool) -> None:
        for path, momenta in zip(self.team.share(self._files(progress)), residuals, strict=True):
            save_arrays(path, KIND, {}, {"momenta": momenta.cpu().numpy()})
        self.team.wait()
        if self.team.leads:
            header = {"fingerprint": self.fingerprint, "progress": dataclasses.asdict(progress)}
            save_arrays(self.folder / "state.npz", KIND, header, {"momenta": group.cpu().numpy()})
            for path in set(self.folder.glob("batch-*.npz")) - set(self._files(progress)):
                path.unlink()
        self.team.wait()

    def load(self, space: MomentumSpace) -> tuple[Progress, Tensor, Spool] | None:
        if not (self.folder / "state.npz").exists():
            return None
        header, arrays = load_arrays(self.folder / "state.npz", KIND)
        if header["fingerprint"] != self.fingerprint:
            if self.team.leads:
                logger.info("%s is of other data or settings: starting afresh", self.folder)
            return None
        progress = Progress(**header["progress"])
        if self.team.leads:
            logger.info("resuming from %s after round %d", self.folder, progress.round)
        stored = (load_arrays(path, KIND)[1]["momenta"] for path in self.team.share(self._files(progress)))
        return progress, space.tensor(arrays["momenta"]), Spool(map(space.tensor, stored))

    def _files(self, progress: Progress) -> list[Path]:
        return [self.folder / f"batch-{self.fingerprint}-{progress.round}-{n}.npz" for n in range(self.batches)]
