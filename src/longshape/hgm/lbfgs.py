"""L-BFGS for any vectors that can be added, scaled and multiplied.

Library optimizers want one array in memory; the group model's unknowns are spread over files and processes.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from longshape.core.errors import ConvergenceError

# An objective gives its value, and a function for the gradient that is called only if the point is accepted.
Objective = Callable[[Any], tuple[float, Callable[[], Any]]]

MEMORY = 8
PATIENCE = 3


@dataclass(frozen=True)
class Minimum:
    """`scale` estimates the inverse curvature; `converged` is False if the iterations ran out."""

    position: Any
    values: list[float]
    scale: float
    converged: bool


def minimize(
    objective: Objective, start: Any, unmoved: float, iterations: int, tolerance: float, scale: float = 0.0
) -> Minimum:
    """Descend until an iteration gains less than `tolerance`, on average over a few.

    The tolerance is relative to the value or, if that is smaller, to its fall from `unmoved`, the value without any
    deformation: a large floor of noise then does not end the search early.

    Vectors need `a.add(b, alpha=x)`, `a.mul(x)` and `a.dot(b)`, as flat tensors have.
    """
    position, (value, pending) = start, objective(start)
    if not math.isfinite(value):
        raise ConvergenceError("the energy is not finite at the start. Check the intensities and the settings.")
    values, gradient = [value], pending()
    pairs: deque[tuple[Any, Any, float]] = deque(maxlen=MEMORY)
    scale = scale or min(1.0, 0.1 * value / max(float(gradient.dot(gradient)), 1e-300))
    for _ in range(iterations):
        direction = _direction(gradient, pairs, scale)
        found = _backtrack(objective, position, direction, value, float(gradient.dot(direction)))
        if found is None:
            if not pairs:
                return Minimum(position, values, scale, True)
            pairs.clear()
            continue
        length, position, value, pending = found
        values.append(value)
        enough = PATIENCE * tolerance * min(value, abs(unmoved - value))
        if len(values) > PATIENCE and values[-PATIENCE - 1] - value <= enough:
            return Minimum(position, values, scale, True)
        previous, gradient = gradient, pending()
        move, change = direction.mul(length), gradient.add(previous, alpha=-1)
        if (curvature := float(move.dot(change))) > 0:
            pairs.append((move, change, curvature))
            scale = curvature / float(change.dot(change))
    return Minimum(position, values, scale, False)


def differentiated(energy: Callable[[Tensor], Tensor]) -> Objective:
    """The objective of a differentiable function of a flat tensor."""

    def objective(position: Tensor) -> tuple[float, Callable[[], Any]]:
        leaf = position.detach().requires_grad_()
        value = energy(leaf)

        def gradient() -> Tensor | None:
            value.backward()
            return leaf.grad

        return value.item(), gradient

    return objective


def _direction(gradient: Any, pairs: deque[tuple[Any, Any, float]], scale: float) -> Any:
    direction, weights = gradient, []
    for move, change, curvature in reversed(pairs):
        weights.append(float(move.dot(direction)) / curvature)
        direction = direction.add(change, alpha=-weights[-1])
    direction = direction.mul(scale)
    for (move, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction = direction.add(move, alpha=weight - float(change.dot(direction)) / curvature)
    return direction.mul(-1)


def _backtrack(
    objective: Objective, position: Any, direction: Any, value: float, slope: float
) -> tuple[float, Any, float, Callable[[], Any]] | None:
    length = 1.0
    for _ in range(8 if slope < 0 else 0):
        trial = position.add(direction, alpha=length)
        reached, pending = objective(trial)
        if math.isfinite(reached) and reached <= value + 1e-4 * length * slope:
            return length, trial, reached, pending
        del pending  # frees the tape before the next one is built
        vertex = -slope * length / (2 * (reached - value - slope * length)) if math.isfinite(reached) else 0
        length *= min(max(vertex, 0.1), 0.5)
    return None
