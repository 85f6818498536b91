"""How far a run has come in each stage, and how long the rest should take."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

_PATIENCE = 30.0  # seconds of observed work that count as much as the expectations


@dataclass
class Task:
    """A job. `expected` is a guess at its seconds, and `abreast` how many like it can run at once."""

    stage: str
    rule: str
    expected: float
    abreast: int = 1
    began: float | None = None
    ended: float | None = None

    def seconds(self, now: float) -> float:
        """How long it has run."""
        return 0.0 if self.began is None else (now if self.ended is None else self.ended) - self.began


def seconds_left(tasks: Iterable[Task], now: float) -> float | None:
    """A rule's jobs take as long as its finished ones did; other guesses are scaled by how all have turned out.

    A guess may be wrong threefold, so this is None while guesses make up over a quarter of it.
    """
    by_rule, finished = defaultdict(list), []
    for task in tasks:
        by_rule[task.rule].append(task)
        if task.ended is not None:
            finished.append(task)
    taken = sum(task.seconds(now) for task in finished)
    slowness = (taken + _PATIENCE) / (sum(task.expected for task in finished) + _PATIENCE)
    left = guessed = 0.0
    for own in by_rule.values():
        seen = [task.seconds(now) for task in own if task.ended is not None]
        each = fmean(seen) if seen else own[0].expected * slowness
        # A job that is overdue is given a further quarter of what it has taken.
        rests = [max(each - task.seconds(now), task.seconds(now) / 4) for task in own if task.ended is None]
        rest = max([sum(rests) / own[0].abreast, *rests])
        left, guessed = left + rest, guessed + rest * (not seen)
    return left if guessed <= left / 4 else None


def under_way(tasks: Iterable[Task]) -> str:
    """The stages that have a job running, such as "Meshes 3/8, Model 0/1"."""
    total: Counter[str] = Counter()
    done: Counter[str] = Counter()
    running = {}
    for task in tasks:
        total[task.stage] += 1
        done[task.stage] += task.ended is not None
        if task.began is not None and task.ended is None:
            running[task.stage] = True
    return ", ".join(f"{stage} {done[stage]}/{total[stage]}" for stage in running)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
