"""The residual that a subject's visits share, beside the papers' independent noise, on a cohort with known truth.

    python benchmarks/noise_models.py VISITS TRUTH [--subjects 100] [--sources 4]

TRUTH is a tab-separated table with `subject`, `acceleration` and `onset_age`. The first subjects count.
"""

import argparse

import longshape
from longshape.io.tables import read_result
from longshape.io.visits import read_visits

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("visits")
    parser.add_argument("truth")
    parser.add_argument("--subjects", type=int, default=100)
    parser.add_argument("--sources", type=int, default=4)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    truth, visits = read_result(options.truth).set_index("subject")[: options.subjects], read_visits(options.visits)
    data = longshape.Dataset.load(visits[visits["subject"].isin(truth.index)])
    for noise in "shared", "independent":
        fit = longshape.calibrate(data, sources=options.sources, noise=noise, threads=options.threads)
        found = fit.individuals.set_index("subject").loc[truth.index]
        for name in "acceleration", "onset_age":
            inside = truth[name].between(found[f"{name}_low"], found[f"{name}_high"])
            print(f"{noise}, {name}: correlation {found[name].corr(truth[name]):.3f}, coverage {inside.mean():.2f}")
        print(f"{noise}: converged {fit.summary['converged']} in {fit.summary['seconds']:.0f} s", flush=True)
