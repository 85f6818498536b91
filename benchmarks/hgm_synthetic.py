"""The paper's synthetic study (section 4.1) over several seeds, its Figure 2 in images, and memory by cohort size.

python benchmarks/hgm_synthetic.py
"""

import dataclasses
import resource
import tempfile
from pathlib import Path

import numpy as np

from longshape.hgm.imaging import synthetic
from longshape.hgm.imaging.change import own_change, percent_within, tissue_share
from longshape.hgm.imaging.group import fit_group
from longshape.hgm.imaging.individual import regress
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.settings import Settings


def group_of(geodesics, settings):
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for number, geodesic in enumerate(geodesics):
            paths.append(Path(folder, f"{number}.npz"))
            geodesic.save(paths[-1])
        return fit_group(paths, settings).model


def growth(geodesic):
    before, after = (Trajectory(geodesic).image(geodesic.age + years).sum() for years in (-1, 1))
    return np.log(after / before) / 2


if __name__ == "__main__":
    settings = Settings(wavelength=8.0, levels=(2, 1), noise_sd=0.3, reference_age=0.0, time_span=1.0)
    truth = synthetic.plus_to_flower(settings)
    for seed in range(5):
        generator = np.random.default_rng(seed)
        people = list(synthetic.perturbed_individuals(truth, generator.uniform(0, 1, 24).tolist(), 1.0, generator))
        own = np.mean([synthetic.velocity_error(person, truth) for person in people])
        error = synthetic.velocity_error(group_of(people, settings), truth)
        print(f"seed {seed}: error of the group's initial velocity {error:.1%}; of an individual's {own:.0%}")

    cohort, settings = list(synthetic.opposed_cohort(12, np.random.default_rng(0))), Settings()
    people = [regress(*subject, settings) for subject in cohort]
    truths = [np.log(images[-1].values.sum() / images[0].values.sum()) / 4 for *_, images in cohort]
    own = np.mean([percent_within(own_change(p, settings.noise_sd), tissue_share(p.image.values)) for p in people])
    ages, images = ([item for subject in cohort for item in subject[part]] for part in (1, 2))
    print(
        f"yearly change of area: true {np.mean(truths):+.1%}, regressions {np.mean([*map(growth, people)]):+.1%}, "
        f"own change {own / 100:+.1%}, hierarchy {growth(group_of(people, settings)):+.1%}, "
        f"one regression of all scans {growth(regress('everyone', ages, images, settings)):+.1%}"
    )

    settings = Settings(wavelength=16.0, levels=(1,), iterations=1, steps=1)
    person = regress("large", [0, 4], [synthetic.disc(radius, 512) for radius in (0.4, 0.42)], settings)
    for count in (10, 200):
        group_of((dataclasses.replace(person, age=number / count) for number in range(count)), settings)
        print(f"{count} subjects of 512²: peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
