"""Formulas: what they mean, what they may not do, and what is said of bad ones."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import longshape
from longshape.core.errors import InputError
from longshape.io.tables import read_result

LINES = " + (1 + years | subject)"


@pytest.fixture(scope="module")
def table():
    """Women lose 2 a year more, and the site `b` reads 3 more."""
    rng, who = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    rows = pd.DataFrame({"subject": [f"s{n}" for n in who], "time": np.tile(np.arange(4.0), 60), "family": who // 2})
    rows = rows.assign(age=rng.normal(70, 5, 60)[who] + rows["time"], dose=rng.uniform(1, 9, 240), one="same")
    rows = rows.assign(
        sex=np.where(who % 2, "female", "male"), arm=np.array(list("abc"))[who % 3], twice=2 * rows["dose"]
    )
    rows["centre"] = rng.choice(list("ab"), 240)
    slopes = rng.normal(-1, 0.5, 60)[who] - 2 * (who % 2)
    return rows.assign(y=rng.normal(rng.normal(50, 4, 60)[who] + slopes * rows["time"] + 3 * (rows["centre"] == "b")))


def fitted(table, formula, outcomes="y", **options):
    return longshape.effects(table, formula, outcomes, **options).set_index("term")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("years * arm + log(dose)", "time * arm + np.log(dose)"),
        ("(years + dose + arm)^2 - years:dose", "(time + dose + arm)**2 - time:dose"),
        ("0 + arm + arm:years", "0 + arm + arm:time"),
        ("arm/years + I(dose^2 / 3) + I(age > 70)", "arm/time + I(dose**2 / 3) + I(1.0 * (age > 70))"),
        ("relevel(arm, ref = 'c') + scale(dose)", "C(arm, Treatment('c')) + standardize(dose, ddof=1)"),
        ("bs(dose, df = 5) * sex", "bs(dose, df=5) * C(sex, Treatment('male'))"),
        ("poly(dose, 2, raw = TRUE) + factor(time)", "dose + I(dose**2) + C(time)"),
    ],
)
def test_the_fixed_part_is_that_of_another_library(table, ours, theirs):
    expected = ols(f"y ~ {theirs}", table).fit().params
    np.testing.assert_allclose(sorted(fitted(table, ours)["estimate"]), sorted(expected), rtol=1e-6)


def test_a_natural_spline_spans_those_of_another_library(table):
    knots = np.quantile(table["dose"], [1 / 3, 2 / 3]).tolist()
    curve = ols(f"y ~ 0 + cr(dose, knots={knots})", table).fit()
    found = fitted(table.assign(rest=curve.resid), "ns(dose, 3)", "rest")
    assert found.index[-1] == "ns(dose, 3)[3]" and np.abs(found["estimate"]).max() < 1e-8


def test_terms_have_their_names_units_and_reference_levels(table):
    found = fitted(table, "years * sex + baseline_age" + LINES)
    assert found.index.tolist() == ["Intercept", "years", "sex[female]", "baseline_age", "years:sex[female]"]
    row = found.loc["years:sex[female]"]
    assert row["low"] < -2 < row["high"] < -1 and row[["unit", "subjects", "visits"]].tolist() == [
        "units per year",
        60,
        240,
    ]
    turned = fitted(table, "years * sex + baseline_age" + LINES, reference_levels={"sex": "female"})
    assert turned["estimate"]["years:sex[male]"] == pytest.approx(-row["estimate"], rel=1e-4)


def test_scanners_are_added_as_terms_unless_the_formula_has_them(table):
    sites = table.rename(columns={"centre": "SITE"})
    added, written = fitted(sites, "years" + LINES), fitted(table, "years + centre" + LINES)
    assert added["estimate"]["years"] == pytest.approx(written["estimate"]["years"], rel=1e-4)
    assert abs(added["estimate"].iloc[-1]) == pytest.approx(3, abs=0.5)
    assert len(fitted(sites, "years" + LINES, scanner=[])) == len(fitted(sites, "years + (1 | SITE)" + LINES)) == 2


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("years + (years || subject)", "(1 | subject) + years + (0 + years | subject)"),
        ("years + (1 | family/subject)", "~ years + (1 | family) + (1 | family:subject)"),
        ("years + (years | subject)", "1 + `years`" + LINES),
    ],
)
def test_the_short_forms_of_random_terms(table, short, long):
    pd.testing.assert_frame_equal(fitted(table, short), fitted(table, long), rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("years * sexx", "names `sexx`, which is no column. Did you mean `sex`"),
        ("years + one", "`one` has one level, `same`"),
        ("dose + twice", "`twice` cannot be estimated: it is a combination of `dose`"),
        ("years + baseline_age + age", "`age` cannot be estimated: it is a combination of `years`, `baseline_age`"),
        ("years + (1 | one)", "grouping factor `one` has one level"),
        ("y ~ years", "right-hand side"),
        ("years + y", "both an outcome and in the formula"),
        ("years + 1 | subject", "brackets of its own"),
        ("years * (sex", "not understood"),
        ("log(sex)", r"`log\(sex\)` cannot be computed"),
        ("ns(dose, 99)", "from 1 to 20"),
        ("relevel(arm, 'z')", "has no level `z`"),
        ("open('x', 'w')", "cannot call `open`"),
        ("I(dose.sum())", "cannot call `dose.sum`"),
        ("I(dose[0])", "more than a formula may hold"),
        ("I((dose).real)", "more than a formula may hold"),
        ("{dose + 1}", "no meaning"),
    ],
)
def test_a_bad_formula_gets_a_message_that_names_its_fault(table, formula, message):
    with pytest.raises(InputError, match=message):
        fitted(table, formula)


def test_a_number_stored_as_text_is_named_with_its_subject(table):
    typed = table.assign(dose=table["dose"].astype(str))
    pd.testing.assert_frame_equal(fitted(typed, "dose"), fitted(table, "dose"))
    typed.loc[9, "dose"] = "3 mg"
    with pytest.raises(InputError, match=r"s2.*`dose` holds numbers, but also text such as `3 mg`"):
        fitted(typed, "dose")


def test_outcomes_that_cannot_be_fitted_are_listed_and_the_others_go_on(table):
    rows = table.assign(y_flat=1.0, y_text="x", y_first=table["y"].where(table["time"] == 0))
    rows = rows.assign(y_late=table["y"].where(table["time"] > 0), y_ab=table["y"].where(table["arm"] != "c"))
    rows = rows.assign(y_bc=table["y"].where(table["arm"] != "a"), dose=table["dose"].where(table.index != 5))
    found = longshape.effects(rows, "years + arm + dose" + LINES, ["y*", "log(y)"])
    assert found.groupby("outcome")["visits"].first().to_dict() == {"y": 239, "y_late": 179, "y_ab": 159, "log(y)": 239}
    assert "arm[c]" not in set(found["term"][found["outcome"] == "y_ab"])
    notes = " ".join(found.attrs["notes"])
    for text in "same at every visit: `y_flat`", "no numbers: `y_text`", "twice: `y_first`", "other terms: `y_bc`":
        assert text in notes
    assert "no value of `dose`: 1 visits of 1 subjects, first s1" in notes


@pytest.mark.reference
def test_the_answers_are_those_of_lme4(real_data):
    folder = real_data / "mixed-models"
    answers = pd.read_csv(folder / "answers.tsv", sep="\t").replace({"term": {"(Intercept)": "Intercept"}})
    for row in read_result(folder / "questions.tsv").itertuples():
        found = longshape.effects(pd.read_csv(real_data / row.table), row.formula, row.outcomes.split())
        both = answers[answers["question"] == row.question].merge(found, "left", ["outcome", "term"])
        assert ((both["estimate_x"] - both["estimate_y"]).abs() < 1e-3 * both["se_x"]).all()
        for column in "se", "df", "robust_se", "robust_p":
            np.testing.assert_allclose(both[f"{column}_y"], both[f"{column}_x"], rtol=0.01, atol=1e-12)
