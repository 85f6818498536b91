"""The one solver: against dense algebra, statsmodels, and identities."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

from longshape.stats.inference import estimate, false_discovery_rate
from longshape.stats.mixed import MixedModel
from longshape.stats.structure import RandomTerm


class Study:
    """Subjects in families and at sites, with lines of their own."""

    def __init__(self, seed, subjects=40, slope_sd=0.5, outcomes=1):
        rng = self.rng = np.random.default_rng(seed)
        self.owners = np.repeat(np.arange(subjects), rng.integers(1, 7, subjects))
        count = len(self.owners)
        self.times, self.sites, self.families = rng.uniform(0, 4, count), rng.integers(5, size=count), self.owners // 2
        self.lines = np.c_[np.ones(count), self.times]
        group = self.owners % 3 == 0
        self.design = np.c_[self.lines, rng.normal(size=count), group, group * self.times]
        own = rng.normal(size=(outcomes, subjects, 2)) @ [[2, 0.3 * slope_sd], [0, slope_sd]]
        self.values = self.design @ [10, -1, 0.5, 1, 0] + (own[:, self.owners] * self.lines).sum(-1)
        self.values += rng.normal(0, 0.7, (outcomes, count))
        self.subject = RandomTerm("subject", self.owners, self.lines)

    def model(self, rows=slice(None)):
        return MixedModel(self.design[rows], [RandomTerm("subject", self.owners[rows], self.lines[rows])])


def dense_covariance(terms, random, noise):
    parts = [
        (t.levels[:, None] == t.levels) * (t.columns @ own @ t.columns.T) for t, own in zip(terms, random, strict=True)
    ]
    return sum(parts) + noise * np.eye(len(terms[0].levels))


def dense_reml(design, values, covariance):
    """Minus twice the restricted log-likelihood, the effects, and their covariance."""
    inverse = np.linalg.inv(covariance)
    errors = np.linalg.inv(design.T @ inverse @ design)
    left = values - design @ (effects := errors @ design.T @ inverse @ values)
    return np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(errors)[1] + left @ inverse @ left, effects, errors


def test_the_fit_is_that_of_statsmodels():
    study = Study(0, 60)
    ours = study.model().fit(study.values)
    theirs = sm.MixedLM(study.values[0], study.design, study.owners, study.lines).fit(gtol=1e-8)
    assert ours.effects[0] == pytest.approx(theirs.fe_params, abs=1e-4)
    assert ours.random[0][0] == pytest.approx(np.asarray(theirs.cov_re), abs=1e-3)
    assert ours.noise[0] == pytest.approx(theirs.scale, rel=1e-3)


@pytest.mark.parametrize("factors", [["sites"], ["families"], ["families", "sites"]])
def test_further_factors_give_the_dense_optimum_and_its_degrees_of_freedom(factors):
    study = Study(1)
    terms = [study.subject, *(RandomTerm(name, getattr(study, name), study.lines[:, :1]) for name in factors)]
    values = study.values[0] + sum(study.rng.normal(0, 2, 40)[term.levels] for term in terms[1:])
    fit = MixedModel(study.design, terms).fit(values[None])

    def dense(point):
        random = [point[[[0, 1], [1, 2]]], *point[3:-1, None, None]]
        return dense_reml(study.design, values, dense_covariance(terms, random, point[-1]))

    def derivative(function, at):
        steps = np.diag(1e-3 * np.maximum(np.abs(at), 0.1))
        return np.array([(function(at + step) - function(at - step)) / (2 * step.sum()) for step in steps])

    point = np.r_[fit.random[0][0][np.tril_indices(2)], [own.item() for own in fit.random[1:]], fit.noise]
    gradient = derivative(lambda at: dense(at)[0], point)
    spread = 2 * np.linalg.inv(derivative(lambda at: derivative(lambda x: dense(x)[0], at), point))
    slopes, (_, effects, errors) = derivative(lambda at: np.diag(dense(at)[2]), point), dense(point)
    assert gradient @ spread @ gradient < 1e-5 and not fit.singular[0]
    np.testing.assert_allclose(fit.effects[0], effects, atol=1e-6)
    np.testing.assert_allclose(fit.covariance[0], errors, atol=1e-6)
    np.testing.assert_allclose(
        fit.freedom[0], 2 * np.diag(errors) ** 2 / np.diag(slopes.T @ spread @ slopes), rtol=0.01
    )


def test_a_singular_fit_is_the_optimum_and_says_so():
    study = Study(2, 25, slope_sd=0, outcomes=4)
    fit = study.model().fit(study.values)
    assert fit.converged.all() and fit.singular.any()
    for values, random, noise in zip(study.values, fit.random[0], fit.noise, strict=True):

        def deviance(point, values=values):
            root = np.array([[point[0], 0], point[1:3]])
            return dense_reml(study.design, values, dense_covariance([study.subject], [root @ root.T], point[3] ** 2))[
                0
            ]

        ours = dense_reml(study.design, values, dense_covariance([study.subject], [random], noise))[0]
        assert ours < optimize.minimize(deviance, [2, 0, 0.3, 0.7]).fun + 1e-4


def test_robust_errors_are_cr2_by_its_definition():
    study = Study(3, 20)
    found, fit = estimate(study.model(), study.values, study.owners), study.model().fit(study.values)
    design, covariance = study.design, dense_covariance([study.subject], fit.random[0], fit.noise[0])
    solver = fit.covariance[0] @ design.T @ np.linalg.inv(covariance)
    maker, pulls = np.eye(len(design)) - design @ solver, []
    for own in study.owners == np.arange(20)[:, None]:
        root = np.linalg.cholesky(covariance[own][:, own])
        adjustment = root @ linalg.inv(linalg.sqrtm(root.T @ maker[own] @ covariance @ maker[own].T @ root)) @ root.T
        pulls.append(solver[:, own] @ adjustment @ maker[own])
    pulls = np.moveaxis(pulls, 1, 0)
    forms = pulls @ covariance @ pulls.mT
    np.testing.assert_allclose(found.robust_se[0], np.linalg.norm(pulls @ study.values[0], axis=1), rtol=1e-6)
    np.testing.assert_allclose(found.robust_df[0], np.trace(forms, 0, 1, 2) ** 2 / (forms**2).sum((1, 2)), rtol=1e-6)


def test_without_random_terms_it_is_least_squares():
    study = Study(4)
    found = estimate(MixedModel(study.design, []), study.values, np.arange(len(study.times)))
    plain, robust = (sm.OLS(study.values[0], study.design).fit(cov_type=kind) for kind in ("nonrobust", "HC2"))
    np.testing.assert_allclose(found.tests()["p"][0], plain.pvalues, rtol=1e-5)
    np.testing.assert_allclose(found.robust_se[0], robust.bse, rtol=1e-6)


def test_each_outcome_is_fitted_on_its_own_visits_in_any_units_and_order():
    study = Study(5, outcomes=3)
    values = np.where(study.rng.random(study.values.shape) < 0.25, np.nan, study.values)
    order = study.rng.permutation(len(study.times))
    together = estimate(study.model(order), 1e6 + 1e3 * values[:, order], study.owners[order], np.arange(1, 5))
    for row, seen in enumerate(np.isfinite(values)):
        owners = np.unique(study.owners[seen], return_inverse=True)[1]
        model = MixedModel(study.design[seen], [RandomTerm("subject", owners, study.lines[seen])])
        alone = estimate(model, values[[row]][:, seen], owners, np.arange(1, 5))
        for name, factor in {"estimate": 1e3, "se": 1e3, "df": 1, "robust_se": 1e3, "robust_df": 1}.items():
            np.testing.assert_allclose(getattr(together, name)[row], factor * getattr(alone, name)[0], rtol=2e-3)


def test_a_coefficient_that_an_outcome_cannot_tell_is_missing_and_one_of_a_single_subject_is_not_robust():
    study = Study(6, outcomes=2)
    study.values[1, study.design[:, 3] == 1] = np.nan
    found = estimate(MixedModel(np.c_[study.design, study.owners == 1], [study.subject]), study.values, study.owners)
    assert np.isnan(found.estimate).tolist() == [[False] * 6, [False, False, False, True, True, False]]
    assert found.robust[0].tolist() == [True] * 5 + [False] and np.isfinite(found.tests()["low"][0]).all()


def test_counts_are_repeated_subjects():
    study = Study(7)
    twice = study.owners < 15
    owners = np.r_[study.owners, 40 + study.owners[twice]]
    rows = np.r_[np.arange(len(twice)), np.flatnonzero(twice)]
    repeated = MixedModel(study.design[rows], [RandomTerm("subject", owners, study.lines[rows])]).fit(
        study.values[:, rows]
    )
    counted = study.model().fit(study.values, counts=1.0 + twice[None])
    np.testing.assert_allclose(counted.effects, repeated.effects, rtol=1e-4)
    np.testing.assert_allclose(counted.random[0], repeated.random[0], rtol=1e-3)


def test_priors_and_weights_give_the_dense_posterior_mode():
    study = Study(8)
    weights, sites, guess = study.rng.uniform(0.2, 1, len(study.times)), np.eye(5)[study.sites], np.diag([4.0, 1])
    values = study.values[0] + sites @ study.rng.normal(size=5)
    priors, families = np.r_[[np.inf] * 4, 0.3, [2.0] * 5], np.r_[[-1] * 5, [0] * 5]
    term = RandomTerm("subject", study.owners, study.lines, guess)
    fit = MixedModel(np.c_[study.design, sites], [term], priors, families).fit(values[None], weights)

    def deviance(point):
        root, (family, noise) = np.array([[point[0], 0], point[1:3]]), np.exp(point[3:])
        own = dense_covariance([term], [root @ root.T], 0) + np.diag(1 / weights) + family * sites @ sites.T
        own += 0.3 * np.outer(study.design[:, 4], study.design[:, 4])
        penalty = (
            np.log(np.linalg.det(root) ** 2 * family) + np.trace(guess @ np.linalg.inv(root @ root.T)) + 2 / family
        )
        return dense_reml(study.design[:, :4], values, noise * own)[0] + penalty

    best = np.exp(optimize.minimize(deviance, [2, 0, 1, 0, 0]).x[3:])
    assert [fit.random[1].item(), fit.noise[0]] == pytest.approx([best.prod(), best[1]], rel=1e-3)


def test_robust_tests_hold_their_level_where_a_small_group_varies_more():
    study = Study(9, 45, outcomes=1500)
    study.values += (study.rng.normal(0, 1.5, (1500, 45))[:, study.owners]) * study.design[:, 4]
    tests = estimate(study.model(), study.values, study.owners, [4], threads=2).tests()
    assert (tests["p"] < 0.05).mean() > 0.09 > 0.07 > (tests["robust_p"] < 0.05).mean() > 0.035


def test_q_leaves_out_missing_tests():
    q = false_discovery_rate([0.01, np.nan, 0.04, 0.03])
    np.testing.assert_allclose(q[[0, 2, 3]], stats.false_discovery_control([0.01, 0.04, 0.03]))
    assert np.isnan(q[1])
