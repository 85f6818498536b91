"""What the clusters of a mixture share (Debavelaere 2020, section 2.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array

SCENARIOS = ("separate", "branching", "merging", "pace", "direction")
FORKS = ("branching", "merging")
STARTS = ("linear", "random")


class Route(NamedTuple):
    """A cluster's frame, and for each piece the index of its momenta in that frame."""

    frame: int
    dynamics: tuple[int, ...]


@dataclass(frozen=True)
class Scenario:
    """The structure of a mixture. Clusters are counted from 1, as in the tables.

    Attributes
    ----------
    scenario : `separate` courses; `branching` after shared first pieces; `merging` into shared last pieces; one
        course, followed at each cluster's own `pace`; or one template and sources, left in each cluster's `direction`.
    shared_pieces : how many pieces are shared when branching or merging; by default all but one.
    steady : clusters that keep one dynamic through the ruptures, such as normal ageing.
    labels : the fixed cluster of some or all subjects.
    start : `linear` takes the first labels from a mixture of piecewise lines; `random` draws them.
    """

    scenario: str = "separate"
    clusters: int = 2
    pieces: int = 1
    shared_pieces: int | None = None
    steady: Sequence[int] = ()
    labels: Mapping[str, int] = field(default_factory=dict)
    start: str = "linear"

    def __post_init__(self) -> None:
        for problem, remedy in self._problems():
            raise InputError(problem, remedy)

    def _problems(self) -> list[tuple[str, str]]:
        if self.scenario not in SCENARIOS:
            return [(f"unknown scenario {self.scenario!r}", f"Use one of: {', '.join(SCENARIOS)}")]
        if self.clusters < 1 or self.pieces < 1:
            return [("a mixture needs a cluster and a piece", "Give 1 or more of each")]
        forks, steady, numbers = self.scenario in FORKS, set(self.steady), range(1, self.clusters + 1)
        strangers = sorted((steady | set(self.labels.values())) - set(numbers))
        checks = [
            (self.start not in STARTS, f"unknown start {self.start!r}", f"Use one of: {', '.join(STARTS)}"),
            (forks and self.pieces == 1, f"{self.scenario} clusters need a rupture", "Give 2 pieces or more"),
            (
                forks and not 0 < self.shared < self.pieces,
                f"{self.scenario} clusters cannot share {self.shared} of {self.pieces} pieces",
                "Share some pieces but not all, or use the scenario `separate` or `pace`",
            ),
            (
                not forks and self.shared_pieces is not None,
                f"the scenario `{self.scenario}` contradicts a number of shared pieces",
                "Leave it out, or use `branching` or `merging`",
            ),
            (
                bool(strangers),
                f"there is no cluster {min(strangers, default=0)}",
                f"Number them from 1 to {self.clusters}",
            ),
            (
                bool(steady) and (self.pieces == 1 or self.scenario == "pace"),
                "a steady cluster needs a rupture, and a course of its own",
                "Give 2 pieces or more, and another scenario than `pace`",
            ),
            (forks and len(steady) > 1, "two steady clusters that share a piece are the same", "Keep one steady"),
            (
                len(steady) == self.clusters,
                "no cluster changes at the rupture",
                "Use 1 piece, or fewer steady clusters",
            ),
        ]
        return [(problem, remedy) for failed, problem, remedy in checks if failed]

    @property
    def shared(self) -> int:
        return self.pieces - 1 if self.shared_pieces is None else self.shared_pieces

    @property
    def anchor(self) -> int:
        """The rupture that lies at stage 0: where the clusters part or meet, else the first."""
        return {"branching": self.shared - 1, "merging": self.pieces - self.shared - 1}.get(self.scenario, 0)

    @property
    def traps_labels(self) -> bool:
        """Whether tempering has a use. Clusters on one course trap no label, and it would merge them."""
        return self.scenario != "pace"

    @property
    def slides(self) -> bool:
        """Whether each template lies on a single geodesic, along which a convention must place it."""
        return self.pieces == 1 and (self.scenario != "direction" or self.clusters == 1)

    @property
    def splits(self) -> bool:
        """Whether it can start as copies of one cluster of as many pieces.

        Clusters on one template cannot: its sources are orthogonal to all their momenta, so equal ones never part.
        """
        return self.clusters > 1 and self.scenario == "separate" and not self.steady

    def smaller(self) -> "Scenario":
        """The mixture of one cluster that a grid starts this one from."""
        return Scenario(clusters=1, pieces=self.pieces if self.splits else 1)

    def routes(self) -> list[Route]:
        """Each cluster's route; within a frame the momenta are numbered as they first appear."""
        if self.scenario == "separate":
            return [
                Route(index, (0,) * self.pieces if index + 1 in self.steady else tuple(range(self.pieces)))
                for index in range(self.clusters)
            ]
        if self.scenario == "direction":
            own = [route.dynamics for route in replace(self, scenario="separate").routes()]
            firsts = np.cumsum([0] + [max(dynamics) + 1 for dynamics in own]).tolist()
            return [Route(0, tuple(firsts[at] + one for one in dynamics)) for at, dynamics in enumerate(own)]
        shared = range(self.pieces)
        if self.scenario != "pace":
            shared = shared[: self.shared] if self.scenario == "branching" else shared[-self.shared :]
        numbers: dict[tuple[int, int], int] = {}
        routes = []
        for index in range(self.clusters):
            owners = [(-1 if piece in shared else index, piece) for piece in range(self.pieces)]
            if index + 1 in self.steady:
                owners = [(-1, min(max(piece, shared[0]), shared[-1])) for piece in range(self.pieces)]
            routes.append(Route(0, tuple(numbers.setdefault(owner, len(numbers)) for owner in owners)))
        return routes

    def allowed(self, subjects: Sequence[str]) -> Array:
        """(clusters, subjects): 1 where the subject may belong to the cluster. Refuses too small a cohort."""
        if self.clusters > len(subjects):
            raise InputError(f"{len(subjects)} subjects cannot fill {self.clusters} clusters", "Ask for fewer clusters")
        if unknown := sorted(set(self.labels) - set(subjects)):
            raise InputError("a label is fixed for a subject with no visit", "Remove that label", subject=unknown[0])
        labels, numbers = np.array([self.labels.get(name, 0) for name in subjects]), np.arange(1, self.clusters + 1)
        if (labels == 0).sum() < len(set(numbers) - set(labels)):
            raise InputError("the fixed labels leave a cluster empty", "Ask for fewer clusters, or free some labels")
        return ((labels == numbers[:, None]) | (labels == 0)).astype(float)
