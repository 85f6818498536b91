"""Synthetic tables of volumes and scores, with a known law that is not the models' own."""

import numpy as np
import pandas as pd


def control_volumes(subjects, seed, sites="ABCDEF", offset=0.0, loss=0.0):
    """Volumes that are normal between people, and fall ever faster with age; `loss` is a further share lost a year.

    Men's are 4 % larger, sites differ by 2 %, and 3 T adds 5 %. A third of the subjects move to 3 T.
    """
    rng = np.random.default_rng(seed)
    owners = np.repeat(np.arange(subjects), counts := rng.integers(2, 7, subjects))
    number = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    years = number + rng.normal(0, 0.05, len(owners))
    ages = rng.uniform(58, 86, subjects)[owners] + years
    male = (rng.random(subjects) < 0.5)[owners]
    site = rng.choice(list(sites), subjects)[owners]
    strong = number >= rng.choice([0, 1, 9], subjects)[owners]
    volumes = rng.normal(4000, 400, subjects)[owners] - 25 * (ages - 70) - 0.8 * (ages - 70) ** 2
    logs = 0.04 * male + 0.05 * strong + 0.03 * np.sin([ord(name) for name in site]) + offset
    logs += (rng.normal(0, 0.006, subjects)[owners] - loss) * years + 0.015 * rng.standard_t(8, len(owners))
    return pd.DataFrame(
        {
            "subject": [f"s{seed}_{owner:04d}" for owner in owners],
            "age": ages,
            "volume": volumes * np.exp(logs),
            "sex": np.where(male, "male", "female"),
            "site": site,
            "field": np.where(strong, "3 T", "1.5 T"),
        }
    )
