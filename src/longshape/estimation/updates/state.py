"""Everything that a calibration needs to go on."""

from dataclasses import dataclass, field

from longshape.core.shapes import Array
from longshape.estimation.updates.laws import LawPrior
from longshape.estimation.updates.population import FramePrior
from longshape.models.individuals import Units
from longshape.models.longitudinal import Model


@dataclass(eq=False)
class State:
    """A calibration between two rounds. Whatever else a round uses is derived from this, so a resumed run is exact.

    Attributes
    ----------
    units : every subject in every cluster, cluster by cluster.
    allowed : (clusters, subjects), 0 where a fixed label excludes the cluster, else 1.
    noise_floor : the least variance of the noise, which only noiseless data reach.
    phase : `approach`, `burn-in` or `averaging`.
    rounds, iteration : approach rounds and MCMC-SAEM iterations so far; `burned` is where the averaging began.
    memory : what the current algorithm carries from round to round, such as proposal scales and statistics.
    constants : what a variant of the model keeps from its start to its summary.
    trace : a row for each round or iteration.
    """

    model: Model
    units: Units
    allowed: Array
    priors: list[FramePrior]
    law_prior: LawPrior
    noise_floor: float
    phase: str = "approach"
    rounds: int = 0
    iteration: int = 0
    burned: int = 0
    converged: bool = False
    seconds: float = 0.0
    memory: dict[str, Array] = field(default_factory=dict)
    constants: dict[str, Array] = field(default_factory=dict)
    trace: list[dict[str, float | str]] = field(default_factory=list)

    def record(self, log_likelihood: float, **more: float) -> None:
        """Add a row to the trace."""
        model = self.model
        self.trace.append(
            {
                "phase": self.phase,
                "log_likelihood": float(log_likelihood),
                "onset_sd": model.onset_sd,
                "acceleration_sd": model.acceleration_sd,
                "visit_noise": model.noise.visit_size,
                "subject_residual": model.noise.subject_size,
                **more,
            }
        )
