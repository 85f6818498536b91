"""Whether charts hold for synthetic measures of several shapes, and how their time grows with the sites.

    python benchmarks/centile_shapes.py [SHAPE...]

Shares are of new controls outside the 5th to 95th centile, in the worst and the best of five bands of age, beside those
of a regression on age with one spread. They should be 10 %, or less where zeros fill the lower tail.
"""

import sys
import time

import numpy as np
import pandas as pd

from longshape.analysis.centiles.chart import Chart
from longshape.analysis.centiles.scoring import centiles

SHAPES = {
    "normal": lambda ages, rng: rng.normal(4400 - 10 * ages, 400),
    "bulge": lambda ages, rng: rng.normal(4000, 150 + 350 * np.sin(np.pi * (ages - 20) / 70) ** 4),
    "signed": lambda ages, rng: (0.02 + ages / 2000) * rng.standard_t(4, len(ages)),
    "zeros": lambda ages, rng: rng.lognormal(ages / 20) * (rng.random(len(ages)) < (ages - 10) / 80),
}


def people(shape, count, rng):
    ages = rng.uniform(20, 90, count)
    return pd.DataFrame(
        {"subject": [f"s{at:05d}" for at in range(count)], "age": ages, "volume": SHAPES[shape](ages, rng)}
    )


def outside(shape, count, seed):
    rng = np.random.default_rng(seed)
    own, new = people(shape, count, rng), people(shape, 3000, rng)
    line = np.polynomial.Polynomial.fit(own["age"], own["volume"], 2)
    plain = (new["volume"] - line(new["age"])) / (own["volume"] - line(own["age"])).std(ddof=3)
    z = pd.DataFrame({"chart": Chart.fit(own, []).place_visits(new)["z"], "regression": plain})
    return 100 * (z.abs() > 1.645).groupby(np.minimum((new["age"] - 20) // 14, 4)).mean()


def seconds(sites):
    rng = np.random.default_rng(0)
    visits = people("normal", 3000, rng).assign(site=rng.integers(sites, size=3000))
    visits["volume"] *= rng.lognormal(0, 0.03, sites)[visits["site"]]
    start = time.process_time()
    centiles(visits, set(visits["subject"]), ["site"])
    return time.process_time() - start


if __name__ == "__main__":
    for shape in sys.argv[1:] or SHAPES:
        for count, repeats in (60, 40), (300, 15), (3000, 4):
            shares = sum(outside(shape, count, seed) for seed in range(repeats)) / repeats
            found = [f"{name} {own.mean():.1f} ({own.min():.1f} to {own.max():.1f})" for name, own in shares.items()]
            print(f"{shape}, {count} controls:", "; ".join(found))
    if not sys.argv[1:]:
        few, many = seconds(3), seconds(500)
        print(f"3,000 controls take {few:.1f} CPU seconds at 3 sites, and {many / few:.1f} times that at 500")
