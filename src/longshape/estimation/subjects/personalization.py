"""Placing subjects on a model's course, with their uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from longshape.core.shapes import Array, Indices, Shape, enclosed_volume
from longshape.estimation.subjects.memberships import memberships
from longshape.estimation.subjects.modes import descend, find_modes
from longshape.estimation.subjects.posterior import Posterior, posterior_means
from longshape.models.dataset import Dataset
from longshape.models.individuals import Units, parameters, typical_units
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model, Noise
from longshape.models.timewarp import elapsed

_DRAWS, _BLOCK = 1024, 256


@dataclass(frozen=True, eq=False)
class Personalization:
    """Subjects under a model.

    Attributes
    ----------
    individuals : the table `individuals.tsv`, a row for each of `data.subjects`.
    parameters : (s, k + 1 + q) paces, onset age and sources, as `Model.points` takes them.
    clusters : (s,) each subject's most probable cluster, counted from 0.
    posterior : of every subject in every cluster, cluster by cluster; its weights are the membership probabilities.
    log_likelihood : of the data, with the subjects' effects and labels integrated out.
    """

    model: Model
    data: Dataset
    individuals: pd.DataFrame
    parameters: Array
    clusters: Indices
    posterior: Posterior
    log_likelihood: float

    def reconstruct(self, visits: Indices | None = None) -> Array:
        """The model's shapes (v, n, d) for some visits of `data`, or all."""
        visits = np.arange(len(self.data.ages)) if visits is None else np.asarray(visits)
        owners, points = self.data.owners[visits], np.empty((len(visits), *self.model.template.points.shape))
        for cluster in np.unique(self.clusters[owners]):
            own = self.clusters[owners] == cluster
            points[own] = self.model.points(self.parameters[owners[own]], self.data.ages[visits[own]], cluster)
        return points

    def sample(self, subject: int, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        """Draws (count, k + 1 + q) of one subject's parameters from its posterior, and their clusters."""
        draws = self.posterior[subject :: len(self.data.subjects)].draws(self.model, _DRAWS)[0]
        chosen = rng.choice(draws.weights.size, count, p=draws.weights.ravel() / draws.weights.sum())
        clusters, indices = np.divmod(chosen, draws.weights.shape[1])
        return parameters(self.model, draws)[clusters, indices], clusters

    def comparable_shapes(self, subject: int) -> tuple[list[Shape], Array]:
        """One subject's visits as its last scanner would have given them, and how far each is trusted (0 to 1)."""
        shapes = self.data.shapes[slice(*self.data.bounds[subject : subject + 2])]
        return shapes, np.ones(len(shapes))

    def fitted_visits(self) -> pd.DataFrame:
        """The table `fitted.tsv`: each visit's age on the common course, and its observed and fitted volume."""
        data, model, owners = self.data, self.model, self.data.owners
        blocks = np.array_split(np.arange(len(owners)), -(-len(owners) // 1024))
        aligned = np.empty(len(owners))
        for index, cluster in enumerate(model.clusters):
            own = self.clusters[owners] == index
            aligned[own] = cluster.mean[model.layout.onset] + model.stages(
                self.parameters[owners[own]], data.ages[own], index
            )
        return pd.DataFrame(
            {
                "subject": np.array(data.subjects)[owners],
                "age": data.ages,
                "aligned_age": aligned,
                "volume": [shape.volume for shape in data.shapes],
                "fitted_volume": np.concatenate(
                    [enclosed_volume(self.reconstruct(block), model.cells) for block in blocks]
                ),
            }
        )


def personalize(
    likelihood: Likelihood, model: Model, start: Units | None = None, allowed: Array | None = None
) -> Personalization:
    """Find each subject's posterior in every cluster; `start` offers further values to search from.

    Point estimates are posterior means of pace, stage and sources. They equal the mode where the data are clear, and
    unlike it they never sit at pace zero.
    """
    units = start or typical_units(model, likelihood.data.mean_ages)
    modes, curvature = find_modes(likelihood, model, units, start is not None)
    return summarize_modes(likelihood, model, modes, curvature.grams, allowed)


def under_other_noise(likelihood: Likelihood, found: Personalization, noise: Noise, allowed: Array) -> Personalization:
    """The same subjects if the model had this `noise`. Their modes move little, so the course is not scanned again."""
    model, start = replace(found.model, noise=noise), found.posterior.modes
    grams = likelihood.curvature(model, start).grams
    return summarize_modes(likelihood, model, descend(likelihood, model, start, grams, 40, 1e-3), grams, allowed)


def summarize_modes(
    likelihood: Likelihood, model: Model, modes: Units, grams: Array, allowed: Array | None = None
) -> Personalization:
    """The posteriors around `modes`, whose `grams` are those of `Curvature`."""
    data, count = likelihood.data, len(likelihood.data.subjects)
    misfit, modes = likelihood.evaluate(model, modes, values=True), replace(modes, weights=np.ones(len(modes)))
    posterior = Posterior.around(modes, misfit, likelihood.information(model, modes, grams))

    def summarize(first: int) -> tuple[Array, Array, Array]:
        draws, evidence = posterior[first : first + _BLOCK].draws(model, _DRAWS)
        bounds = np.quantile(
            parameters(model, draws),
            [0.025, 0.975],
            axis=1,
            method="inverted_cdf",
            weights=np.broadcast_to(draws.weights[..., None], draws.values.shape),
        )
        return posterior_means(draws).values, bounds.swapaxes(0, 1), evidence

    parts = likelihood.observations.workers.map(summarize, range(0, len(modes), _BLOCK))
    means, bounds, evidence = map(np.concatenate, zip(*parts, strict=True))
    allowed = np.ones((len(model.clusters), count)) if allowed is None else allowed
    shares, log_likelihood, _ = memberships(model, evidence, allowed)
    clusters = shares.reshape(allowed.shape).argmax(0)
    rows = clusters * count + np.arange(count)
    estimates, squares = parameters(model, modes.at(means)[rows]), misfit.squares[rows]
    table = _table(model, estimates, bounds[rows], clusters, shares.reshape(allowed.shape))
    table.insert(0, "subject", data.subjects)
    table["visits"], table["residual"] = data.counts, np.sqrt(squares[:, 0] / data.counts + squares[:, 1])
    posterior = replace(posterior, modes=replace(modes, weights=shares))
    return Personalization(model, data, table, estimates, clusters, posterior, log_likelihood)


def _table(model: Model, estimates: Array, bounds: Array, clusters: Indices, shares: Array) -> pd.DataFrame:
    layout, pieces = model.layout, model.pieces
    names = {"onset_age": layout.onset, "acceleration": layout.last_pace}
    names |= {name: index for index, name in enumerate(layout.names)}
    columns = {name: estimates[:, index] for name, index in names.items()}
    for name, index in names.items():
        columns[f"{name}_low"], columns[f"{name}_high"] = bounds[:, :, index].T
    if len(model.clusters) > 1 or pieces > 1:
        columns["cluster"], columns["rupture_age"] = clusters + 1, np.full(len(clusters), np.nan)
        for rupture in range(pieces - 1):
            times = [
                elapsed(model.clusters[cluster].breaks[rupture], paces, model.clusters[cluster].breaks)
                for cluster, paces in zip(clusters, estimates[:, layout.paces], strict=True)
            ]
            columns[f"rupture_age_{rupture + 1}" if rupture else "rupture_age"] = estimates[:, layout.onset] + times
        columns |= {f"probability_{cluster + 1}": row.round(12) for cluster, row in enumerate(shares)}
    return pd.DataFrame(columns)
