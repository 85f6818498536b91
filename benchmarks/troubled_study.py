"""The whole workflow on the demo's synthetic cohort, scored against what was planted and beside simple methods.

    python benchmarks/troubled_study.py OUT [--subjects 240] [--seed 1] [--cores 2]

The cohort has controls among its patients, sizes that differ from birth, sites, changes of field strength, uneven
follow-up and leaking segmentations. A finished run in OUT is only scored again.
"""

import argparse
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
import yaml

from longshape.analysis.statistics.design import USUAL
from longshape.demo.design import draw_people
from longshape.io.tables import read_result

STRUCTURE = "left_hippocampus"


def planted(settings):
    """A row a subject: its rate of atrophy over the mean, and its pace of disease and stage at entry."""
    rows = {}
    for person in draw_people(settings):
        ages, atrophy = np.transpose([(person.age(visit), person.atrophy(visit)) for visit in person.days])
        rate, ill = np.polyfit(ages, atrophy, 1)[0], person.diagnosis_age is not None
        rows[person.name] = {"rate": rate, "pace": person.acceleration, "stage": person.stage("bl"), "ill": ill}
    truth = pd.DataFrame.from_dict(rows, orient="index")
    return truth.assign(rate=truth["rate"] / truth["rate"].mean())


def mixed_slopes(visits, subjects):
    """Each subject's loss of log volume a year, in a mixed model with the timeline's cofactors and the scanners."""
    visits = visits.merge(subjects[["subject", "baseline_age", "entry_diagnosis", *USUAL]])
    visits["years"] = visits["age"] - visits["baseline_age"]
    formula = f"I(100 * np.log(volume)) ~ years * (entry_diagnosis + {' + '.join(USUAL)}) + C(SITE) + FLDSTRENG"
    with warnings.catch_warnings(action="ignore"):
        fit = smf.mixedlm(formula, visits, groups="subject", re_formula="~years").fit()
    first = visits.drop_duplicates("subject").set_index("subject")
    fixed = fit.predict(first.assign(years=1.0)) - fit.predict(first.assign(years=0.0))
    return -(fixed + pd.DataFrame(fit.random_effects).T["years"])


def score(results, truth):
    visits, subjects = (read_result(results / name) for name in (f"{STRUCTURE}/visits.tsv", "cohort/subjects.tsv"))
    slopes, volumes = mixed_slopes(visits, subjects), visits.groupby("subject")["volume"].first()
    female = (subjects.set_index("subject")["sex"] == "female").astype(float)
    own = read_result(results / STRUCTURE / "model/individuals.tsv").set_index("subject").loc[truth.index]
    ill = truth[truth["ill"]]
    paces = read_result(results / "timeline/individuals.tsv").set_index("subject").loc[ill.index]
    stages = read_result(results / "timeline/visits.tsv").groupby("subject").first().loc[ill.index]
    # The timeline's zero and unit are conventions.
    line = np.polyfit(stages["stage"], ill["stage"], 1)
    stages = stages.filter(like="stage").apply(lambda column: np.polyval(line, column))
    paces = paces.filter(like="acceleration") * ill["pace"].mean() / paces["acceleration"].mean()
    cases = {
        "rate of atrophy": (own, "acceleration", truth["rate"], slopes),
        "patients' pace": (paces, "acceleration", ill["pace"], slopes),
        "patients' stage": (stages, "stage", ill["stage"], -volumes),
    }
    rows = {
        name: {
            "correlation": found[column].corr(true),
            "of the simple method": simple.corr(true),
            "of sex alone": female.corr(true),
            "coverage": true.between(found[f"{column}_low"], found[f"{column}_high"]).mean(),
        }
        for name, (found, column, true, simple) in cases.items()
    }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--subjects", type=int, default=240)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", default="2")
    options = parser.parse_args()
    results = options.out.absolute() / "results"
    config = {
        "demo": {"subjects": options.subjects, "controls": 0.35, "seed": options.seed},
        "structures": [STRUCTURE],
        "timeline": {"validation": True},
        "trial": {"entry": {"diagnosis": ["MCI"]}},
        "results": str(results),
    }
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    command = [sys.executable, "-m", "longshape", "run", "--cores", options.cores, "--configfile", "config.yaml"]
    subprocess.run(command, cwd=options.out, check=True)
    print(score(results, planted(config["demo"])).round(2))
    findings = read_result(results / "findings.tsv").query("family == 'main' and q < 0.05")
    print(findings[["parameter", "cofactor", "effect", "effect_low", "effect_high", "q"]].round(3))
    tables = f"{STRUCTURE}/scanner", f"{STRUCTURE}/rates", "timeline/cofactors"
    for name in *tables, "timeline_validation/errors", "timeline_validation/auc":
        print(name, read_result(results / f"{name}.tsv").round(2).to_string(index=False), sep="\n")
    sizes = read_result(results / "trial/sizes.tsv")
    print(sizes.pivot_table("subjects_an_arm", "outcome", ["slowing_of", "enrolment"]))
