"""L-BFGS in coordinates where an approximate Hessian is the identity."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.optimize import minimize as scipy_minimize

from longshape.core.errors import ConvergenceError
from longshape.core.shapes import Array


class _Spent(Exception):
    pass


@contextmanager
def divergence_reported() -> Iterator[None]:
    """Turn a numerical breakdown into an error that says what to try."""
    try:
        yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise ConvergenceError(
            f"the fit diverged ({error}). Check that the shapes are aligned and of one scale, "
            "or give a larger deformation width or fewer sources."
        ) from error


def minimize(
    objective: Callable[[Array], tuple[float, Array]], size: int, evaluations: int, tolerance: float = 0.01
) -> tuple[Array, float]:
    """Descend from the origin, where the Hessian should be near the identity.

    Stops after `evaluations`, or when a Newton step would gain less than `tolerance`. Returns the best point and
    what it gained. A point where the geometry diverges counts as a bad one.
    """
    best = np.zeros(size)
    start, slope = objective(best)
    if not (np.isfinite(start) and np.isfinite(slope).all()):
        raise FloatingPointError("the energy is not finite")
    scale, lowest, spent = float(np.linalg.norm(slope)), start, 1
    if scale**2 / 2 < tolerance:
        return best, 0.0

    # SciPy's first step has length 1: with this scaling it is the Newton step.
    def scaled(point: Array) -> tuple[float, Array]:
        nonlocal best, lowest, spent
        if not point.any():
            return 0.0, slope / scale
        spent += 1
        try:
            with np.errstate(all="ignore"):
                value, gradient = objective(scale * point)
        except (FloatingPointError, np.linalg.LinAlgError):
            value, gradient = np.inf, slope
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            value, gradient = start + scale**2, np.zeros(size)
        elif value < lowest:
            best, lowest = scale * point, value
            if gradient @ gradient / 2 < tolerance:
                raise _Spent
        if spent >= evaluations * (1 if lowest < start else 3):
            raise _Spent
        return (value - start) / scale**2, gradient / scale

    try:
        options = {"maxcor": 20, "ftol": 0, "gtol": 0}
        scipy_minimize(scaled, np.zeros(size), jac=True, method="L-BFGS-B", options=options)
    except _Spent:
        pass
    return best, float(start - lowest)
