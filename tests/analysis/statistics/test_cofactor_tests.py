import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from null_rates import null_rates
from reporting import people
from scipy import stats
from sklearn.cross_decomposition import PLSSVD
from statsmodels.stats.anova import anova_lm

from longshape.analysis.statistics.cofactors import cofactor_tests, reliability
from longshape.analysis.statistics.design import Choices, orthonormal
from longshape.analysis.statistics.pls import two_block_pls
from longshape.core.errors import InputError


@pytest.fixture(scope="module")
def study():
    """Women are 0.3 faster and shifted along a mode; each APOE4 allele brings the onset 3 years forward."""
    rng = np.random.default_rng(1)
    subjects = people(200, rng)
    female = subjects["sex"] == "female"
    individuals = subjects[["subject"]].assign(
        acceleration=rng.normal(1, 0.2, 200) + 0.3 * female,
        onset_age=subjects["baseline_age"] + rng.normal(0, 2, 200) - 3 * subjects["apoe4_dose"],
        source_1=rng.normal(size=200) + 1.2 * female,
        source_2=rng.normal(size=200) - 0.9 * female,
    )
    return individuals.sample(frac=1, random_state=0), subjects


def run(study, *arguments, **choices):
    return cofactor_tests(*study, Choices(*arguments, permutations=999, **choices))[0]


def one(table, **wanted):
    (row,) = table[(table[list(wanted)] == pd.Series(wanted)).all(axis=1)].itertuples()
    return row


def test_planted_effects_are_found_with_their_signs_and_no_others(study):
    table = run(study, ["sex", "apoe4", "education"])
    main = table[table["test"].isin(["regression", "pls"])].set_index(["parameter", "cofactor"])
    assert main.index.is_unique
    planted = {(name, "sex") for name in ("acceleration", "sources", "source_1", "source_2")} | {("onset_age", "apoe4")}
    assert set(main.index[main["q"] < 0.05]) == planted
    pace = one(table, parameter="acceleration", cofactor="sex", test="regression")
    assert (pace.level, pace.reference) == ("female", "male") and pace.effect_low < 0.3 < pace.effect_high
    shift = main["effect"][[("source_1", "sex"), ("source_2", "sex")]]
    np.testing.assert_allclose(shift, [1.2, -0.9], atol=0.5)  # three standard errors
    assert main["effect"]["sources", "sex"] == pytest.approx(np.linalg.norm(shift))


def test_levels_and_confounders_agree_with_a_formula(study):
    table, data = run(study, ["apoe4_dose", "education"], ["sex"]), study[0].merge(study[1])
    fit = smf.ols("onset_age ~ C(apoe4_dose) + education + sex", data).fit()
    for where, name in ({"level": "2"}, "C(apoe4_dose)[T.2]"), ({"cofactor": "education"}, "education"):
        row = one(table, parameter="onset_age", test="regression", **where)
        expected = [fit.params[name], fit.pvalues[name], *fit.conf_int().loc[name]]
        np.testing.assert_allclose([row.effect, row.p, row.effect_low, row.effect_high], expected, rtol=1e-8)
    anova, row = anova_lm(fit, typ=2), one(table, parameter="onset_age", test="anova")
    assert row.p == pytest.approx(anova["PR(>F)"]["C(apoe4_dose)"], rel=1e-6)
    assert row.effect == pytest.approx(1 / (1 + fit.ssr / anova["sum_sq"]["C(apoe4_dose)"]))
    assert row.adjusted_for == "education, sex" and "sex" not in set(table["cofactor"])


def test_another_reference_level_flips_the_signs_only(study):
    first, second = (run(study, ["sex"], reference_levels=levels) for levels in ({}, {"SEX": "Female"}))
    signed = first["test"].isin(["regression", "mann_whitney"])
    np.testing.assert_allclose(second["effect"], first["effect"].mask(signed, -first["effect"]))
    np.testing.assert_allclose(second["p"], first["p"])


def test_q_is_benjamini_hochberg_within_each_family(study):
    families = run(study, ["sex", "apoe4_dose", "education"]).groupby("family")
    assert families.size().to_dict() == {"main": 11, "sources": 8, "levels": 2, "ranks": 6, "diagnosis": 2}
    for _, rows in families:
        np.testing.assert_allclose(rows["q"], stats.false_discovery_control(rows["p"]))


def test_each_test_counts_its_own_subjects(study):
    individuals, subjects = study
    gaps = subjects.assign(education=subjects["education"].mask(subjects.index < 10), tau=np.r_[:80, [np.nan] * 120])
    table, warnings = cofactor_tests(individuals, gaps, Choices(["sex", "education", "tau"], permutations=99))
    counts = table[table["parameter"] == "acceleration"].set_index(["cofactor", "test"])["n"].to_dict()
    regressions = {("sex", "regression"): 190, ("education", "regression"): 190, ("tau", "regression"): 70}
    assert counts == regressions | {("sex", "mann_whitney"): 200}
    assert warnings == ["Missing values leave 70 of 200 subjects for the tests of `tau`."]
    alone = run((individuals, gaps), ["sex", "education"], mutual_adjustment=False)
    assert one(alone, cofactor="sex", test="pls").n == 200


def test_rank_test_against_counting():
    subjects = pd.DataFrame({"subject": list("abcdef"), "arm": list("xxxyyy")})
    individuals = subjects.assign(acceleration=1.0, onset_age=[70.0, 71, 73, 74, 76, 90])
    table = run((individuals, subjects), ["arm"])
    row = one(table, parameter="onset_age", test="mann_whitney")
    assert (row.effect, row.p) == (5, pytest.approx(2 / 20))  # the two most extreme of 20 splits
    assert np.isnan(one(table, parameter="acceleration", test="regression").p)  # a constant gives no finding


def test_onset_against_diagnosis_is_explained_by_baseline_age(study):
    table, data = run(study, []), study[0].merge(study[1])
    expected, row = stats.pearsonr(data["onset_age"], data["age_at_diagnosis"]), one(table, test="pearson")
    np.testing.assert_allclose(
        [row.effect, row.p, row.effect_low, row.effect_high], [*expected, *expected.confidence_interval()]
    )
    precision = np.linalg.inv(data[["onset_age", "age_at_diagnosis", "baseline_age"]].cov())
    partial = one(table, test="partial_pearson")
    assert partial.effect == pytest.approx(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
    assert row.q < 1e-10 and partial.q > 0.05


def test_pls_direction_is_scikit_learns():
    rng = np.random.default_rng(0)
    tested = rng.normal(size=(60, 2))
    tested, sources = orthonormal(tested - tested.mean(0)), rng.normal(size=(60, 5))
    sources[:, 1] += 9 * tested[:, 0]
    found = two_block_pls(sources, tested, np.full((60, 1), 60**-0.5), 199, rng)
    assert abs(found.weights @ PLSSVD(1, scale=False).fit(sources, tested).x_weights_[:, 0]) == pytest.approx(1)
    assert found.p == 1 / 200


def test_reliability_is_the_shrinkage_of_a_gaussian_posterior():
    means = 0.6 * np.random.default_rng(0).normal(0, 0.6**-0.5, 20000)  # prior variance 1, posterior variance 0.4
    table = pd.DataFrame({"x": means, "x_low": means - 1.96 * 0.4**0.5, "x_high": means + 1.96 * 0.4**0.5})
    assert reliability(table, "x") == pytest.approx(0.6, abs=0.01)


def test_a_model_of_another_cohort_is_refused(study):
    with pytest.raises(InputError, match=r"subject s000: .*table of subjects"):
        run((study[0], study[1][1:]), ["sex"])


def test_every_test_rejects_five_percent_under_the_null():
    rates = null_rates(500)
    tests = {"regression", "pls", "mann_whitney", "anova", "pearson", "partial_pearson", "map"}
    assert set(rates.index.get_level_values("test")) == tests
    assert rates.between(*np.array(stats.binom.interval(0.998, 500, 0.05)) / 500).all(), rates
