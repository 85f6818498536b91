"""The clinical method's account of time: how a visit's stage is read off its shape, and the law of stage and pace.

A visit has k *measures* (see `estimation.clinical.measures`). One combination of them is its *reading*: its stage, as
far as that one scan tells. A subject's readings lie on a line, whose slope is its pace. Stages are in the units of the
ages, at pace 1.
"""

from dataclasses import dataclass

from longshape.core.shapes import Array
from longshape.stats.scanners import LevelEffects
from longshape.stats.screen import Screen


@dataclass(frozen=True, eq=False)
class TimingLaw:
    """A mixture of c Gaussians for (stage at the first visit, pace), each cut at pace 0.

    Attributes
    ----------
    proportions, means, covariances : (c,), (c, 2) and (c, 2, 2), for a subject who enters at `entry_age`.
    by_age : (2,) the change of the means with the age at entry; for pace, only within `age_range` (2,).
    """

    proportions: Array
    means: Array
    covariances: Array
    entry_age: float
    by_age: Array
    age_range: Array


@dataclass(frozen=True, eq=False)
class Timing:
    """Everything that places a subject in time.

    Attributes
    ----------
    volume_rate : the change of log volume per unit of stage, if readings rest on the volume; 0 if on the shape metric.
    shape_screen : of the scans' own descriptors; None where shapes have no interior.
    screen : of the measures.
    weights : (k,) of the measures in a reading.
    noise_variance : of a good scan's reading.
    scanner_effects : on the readings.
    scanner_errors : (l, e) the e ways in which errors of these effects most move the cohort's paces, one sd each.
    anatomy_variance : how far anatomy that resembles the course may have moved a subject's stage.
    thickness_sd : how far a pace in per cent of volume may be from one in depth, as an sd of their log ratio.
    """

    volume_rate: float
    shape_screen: Screen | None
    screen: Screen
    weights: Array
    noise_variance: float
    scanner_effects: LevelEffects
    scanner_errors: Array
    law: TimingLaw
    anatomy_variance: float
    thickness_sd: float = 0.0
