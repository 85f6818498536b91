"""Synthetic outlines with a real cohort's troubles, made by erosion and so not by the model under test.

Controls and patients are pooled, sizes differ from birth, patients leave early, rescans erode evenly, some change
scanner, and a few outlines leak. What each cofactor truly does:

    carrier   adds `FASTER` to the pace          schooled  lengthens the follow-up, and nothing else
    early     takes `EARLIER` from the onset     moved     makes a change of scanner likelier, and nothing else
    female    bends the outline
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from longshape.core.shapes import Shape
from longshape.models.dataset import Dataset

RATE = 0.03  # loss of log area a year at pace 1
FASTER, EARLIER = 0.3, 2.0
SCANNER_GAIN = 0.04  # of log area
YEARS = np.array([0, 0.5, 1, 2, 3, 4, 5])
COFACTORS = ["carrier", "early", "female", "schooled", "moved"]


class Cohort(NamedTuple):
    """`subjects` has the cofactors and the true `pace` and `onset`; `leaks` marks the visits of `data`."""

    data: Dataset
    subjects: pd.DataFrame
    leaks: np.ndarray


def eroded(shape, pattern, log_change):
    """The shape moved along its normals, in proportion to `pattern`, until its log area has changed so much."""
    points = shape.points @ [1, 1j]
    areas = -0.5j * (np.roll(points, -1) - np.roll(points, 1))
    field = pattern * areas / np.abs(areas)

    # The area is quadratic in the depth.
    before, now, after = (np.vdot(moved := points + depth * field, np.roll(moved, -1)).imag / 2 for depth in (-1, 0, 1))
    bend, slope = (after + before) / 2 - now, (after - before) / 2
    moved = points + (np.sqrt(slope**2 + 4 * bend * now * np.expm1(log_change)) - slope) / (2 * bend) * field
    return shape.moved_to(np.c_[moved.real, moved.imag])


def troubled_cohort(count, seed, points=24, moving=(0.15, 0.7), leak_share=0.01, size_sd=0.05):
    """`moving` are the shares who change scanner without and with `moved`; `size_sd` is that of the log radius."""
    rng, angles = np.random.default_rng(seed), 2 * np.pi * np.arange(points) / points
    cells, orders = np.c_[np.arange(points), np.roll(np.arange(points), -1)], np.arange(2, 7)[:, None]
    people = pd.DataFrame({name: rng.permutation(count) % 2 for name in (*COFACTORS, "ill")})
    people["pace"] = np.where(people.ill, 1.3, 0.4) * rng.lognormal(-0.03, 0.25, count) + FASTER * people.carrier
    people["baseline_age"] = rng.normal(74, 4, count)
    people["onset"] = people.baseline_age + rng.normal(3 - 5 * people.ill, 2) - EARLIER * people.early
    people["group"] = np.where(people.ill, "dementia", "CN")
    people.insert(0, "subject", [f"synthetic-{index:04d}" for index in range(count)])
    visits, scanners, leaks = [], [], []
    for person in people.itertuples():
        waves = rng.normal(0, 0.05 / orders) * np.cos(orders * angles + rng.uniform(0, 2 * np.pi, orders.shape))
        ring = (1 + waves.sum(0))[:, None] * np.c_[14 * np.cos(angles), 8 * np.sin(angles)]
        ring[:, 1] += 0.5 * person.female * np.cos(2 * angles)
        own = Shape(ring, cells)
        own = own.moved_to(ring * np.sqrt(350 / own.volume) * rng.lognormal(0, size_sd))
        seen = min(1 + rng.geometric((0.25 + 0.2 * person.ill) * (0.4 if person.schooled else 1)), len(YEARS))
        change = rng.integers(1, seen) if rng.random() < moving[person.moved] else seen
        for index, age in enumerate(person.baseline_age + YEARS[:seen]):
            shape = eroded(own, 1 + 0.5 * np.cos(angles), -RATE * person.pace * (age - person.onset))
            shape = eroded(shape, 1 + 0.5 * np.sin(angles), SCANNER_GAIN * (index >= change))
            shape = eroded(shape, np.ones(points), rng.normal(0, 0.012))
            leaks.append(rng.random() < leak_share)
            bulge = 1 + 0.3 * leaks[-1] * np.exp(6 * (np.cos(angles - rng.uniform(0, 2 * np.pi)) - 1))
            noisy = bulge[:, None] * shape.points + rng.normal(0, 0.15, (points, 2))
            visits.append((person.subject, age, shape.moved_to(noisy)))
            scanners.append("new" if index >= change else "old")
    return Cohort(Dataset.of(visits, columns={"scanner": scanners}), people, np.array(leaks))


def emptying_chambers(count, seed, points=120):
    """Chambers seen full and then emptied by 20 to 70 % of their volume, with radii that differ twofold.

    Returns the data set and each subject's true loss, as a share.
    """
    from synthetic import ellipsoid

    rng, ball = np.random.default_rng(seed), ellipsoid(points, (1, 1, 1))
    losses, visits = rng.uniform(0.2, 0.7, count), []
    for index, loss in enumerate(losses):
        bumps = np.sin(ball.points @ rng.normal(0, 1.5, (3, 4)) + rng.uniform(0, 6, 4)) @ rng.normal(0, 0.05, 4)
        full = ball.points * (1 + bumps - 0.2 * ball.points[:, 0])[:, None] * [42, 24, 24] * rng.lognormal(0, 0.06, 3)
        full *= 2 ** rng.uniform(-0.5, 0.5)
        lengthwise = rng.uniform(0.1, 0.3)  # share of the change of log volume
        emptied = full * (1 - loss) ** np.array([lengthwise, (1 - lengthwise) / 2, (1 - lengthwise) / 2])
        for age, shape in enumerate((full, emptied)):
            visits.append((f"synthetic-{index:04d}", age, ball.moved_to(shape + rng.normal(0, 0.3, shape.shape))))
    return Dataset.of(visits), losses
