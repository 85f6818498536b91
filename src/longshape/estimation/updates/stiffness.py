"""How strongly the shape metric resists displacements of a template: the basis of every preconditioner here."""

import numpy as np

from longshape.core.shapes import Array
from longshape.geometry.control_points import gaussian
from longshape.models.observations import Observations

# Currents do not see points slide along the template, but they do once it is deformed or fitted imperfectly.
_SLIDING = 0.03
# Fields that cancel on the template no longer do once the control points have moved.
_LEAK = 0.02
_RIDGE = 0.05


def stiffness(observations: Observations, template: Array, fields: Array) -> Array:
    """The Gauss-Newton Hessian (f·d, f·d) of half the squared distance.

    Displacement j·d + a moves the template's points (n, d) along axis a by column j of `fields` (n, f).
    """
    dimension = template.shape[1]
    plain = np.kron(fields.T @ fields, np.eye(dimension))
    if observations.metric == "landmark":
        return plain + _LEAK * np.diag(np.diag(plain))
    space, cells = observations.backend.space, observations.template.cells
    nudges = 0.01 * observations.metric_width / np.maximum(np.abs(fields).max(0), 1e-12)
    rest = space.embed(template[None], cells)[0]
    used = np.flatnonzero(rest)

    def changes(field: int) -> Array:
        moved = template + nudges[field] * fields[:, field, None] * np.eye(dimension)[:, None, :]
        return (space.embed(moved, cells)[:, used] - rest[used]) / nudges[field]

    jacobian = np.concatenate(list(observations.workers.map(changes, range(fields.shape[1]))))
    gram = jacobian @ jacobian.T
    gram = gram + _SLIDING * np.trace(gram) / np.trace(plain) * plain
    return gram + _LEAK * np.diag(np.diag(gram))


def damped_root(metric: Array, damping: float) -> Array:
    """The lower Cholesky factor of `metric` (f, f), after adding `damping` times its mean diagonal to the diagonal."""
    return np.linalg.cholesky(metric + damping * np.diag(metric).mean() * np.eye(len(metric)))


def momenta_precision(controls: Array, width: float) -> Array:
    """The precision (p, p), on each axis, of momenta whose velocity field has about unit variance everywhere."""
    return gaussian(controls, controls, width) + _RIDGE * np.eye(len(controls))
