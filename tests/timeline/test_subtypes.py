import numpy as np
import pytest
from scipy import stats

from longshape.timeline import summaries
from longshape.timeline.mixture import Evidence
from longshape.timeline.model import fit_timeline, load_timeline
from longshape.timeline.subtypes import learn_subtypes
from longshape.timeline.synthetic import synthetic_cohort


def test_evidence_gives_the_ratio_of_two_normal_densities():
    rng = np.random.default_rng(0)
    noise, covariance = (part @ part.T + np.eye(3) for part in rng.normal(size=(2, 3, 3)))
    seen, means = rng.normal(size=3), rng.normal(size=(2, 3))
    precision = np.linalg.inv(noise)
    logs = Evidence((precision @ seen)[None], precision[None]).under(means, covariance)[0]
    wanted = stats.multivariate_normal(seen, noise + covariance).logpdf(means)
    assert logs[0] == pytest.approx(wanted - stats.multivariate_normal(seen, noise).logpdf(np.zeros(3)))


def test_one_kind_gives_one_subtype(timeline, training):
    assert learn_subtypes(timeline.place(training.data()), [1, 2], np.random.default_rng(0)).count == 1


@pytest.mark.slow
def test_two_kinds_are_found_and_new_people_assigned(tmp_path):
    cohort, others = (synthetic_cohort(160, seed, kinds=2) for seed in (3, 2))
    fit_timeline(cohort.data(), subtypes=[1, 2, 3]).save(tmp_path)
    timeline = load_timeline(tmp_path)
    assert timeline.subtypes.count == 2 and timeline.subtypes.stability.mean() > 0.85
    placed = timeline.place(others.data())
    found = placed.individuals().set_index("subject")
    followed = ~others.people["control"] & (others.visits.groupby("subject").size() >= 4)
    right = (found["subtype"] - 1 == others.people["kind"])[followed].mean()
    assert max(right, 1 - right) > 0.95
    once = timeline.place(others.data().until(others.visits.groupby("subject")["age"].first())).individuals()
    assert once["subtype_1_probability"].to_numpy() == pytest.approx(timeline.subtypes.mixture.shares[0])
    assert summaries.subtype_cofactors(placed).set_index("cofactor")["p"]["carrier: True"] > 0.001
