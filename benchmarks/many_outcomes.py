"""`longshape effects` on thousands of synthetic outcomes, beside loops of statsmodels and of lme4.

    python benchmarks/many_outcomes.py [--outcomes 5000] [--subjects 300] [--missing 0]

longshape is charged for the whole command, reading and writing included, and the peers for their fits alone, of which a
sample is timed. All times are CPU seconds. lme4 needs Rscript with lmerTest and clubSandwich.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

FORMULA = "years * patient + (1 + years | subject)"
SAMPLE = 20
LOOPS = """
suppressMessages({library(lmerTest); library(clubSandwich)})
visits <- read.csv(commandArgs(TRUE)[1])
formulas <- lapply(paste(grep("^y[0-9]", names(visits), value = TRUE), "~", commandArgs(TRUE)[2]), as.formula)
seconds <- function(work) sum(system.time(for (formula in formulas) suppressMessages(work(formula)))[1:2])
invisible(lmer(formulas[[1]], visits))
cat(
  seconds(function(formula) lme4::lmer(formula, visits)),
  seconds(function(formula) {fit <- lmer(formula, visits); summary(fit); coef_test(fit, vcov = "CR2")})
)
"""


def cohort(subjects, outcomes, missing):
    rng = np.random.default_rng(0)
    who = np.arange(subjects).repeat(rng.integers(2, 7, subjects))
    visits = pd.DataFrame({"subject": [f"s{number}" for number in who], "patient": who % 2})
    visits["years"] = visits.groupby("subject").cumcount() * rng.uniform(0.9, 1.1, len(who))
    visits["age"] = rng.normal(70, 6, subjects)[who] + visits["years"]
    levels, slopes = rng.normal(size=(2, subjects, outcomes))[:, who]
    values = rng.normal(3 * levels + 0.4 * slopes * visits[["years"]].to_numpy())
    return visits.join(pd.DataFrame(np.where(rng.random(values.shape) < missing, np.nan, values)).add_prefix("y"))


def ours(table):
    """CPU seconds and peak MiB. A small parent starts it, since a child's peak counts its parent's memory."""
    command = [sys.executable, "-m", "longshape", "effects", table, "--outcomes", "y[0-9]*", "--formula", FORMULA]
    probe = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(sum(used[:2]), used.ru_maxrss / 1024)"
    )
    arguments = [sys.executable, "-c", probe, *command, "--out", table.with_name("out")]
    return map(float, subprocess.check_output(arguments, text=True).split())


def statsmodels_loop(visits):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for name in visits.filter(regex=r"^y\d"):
            smf.mixedlm(f"{name} ~ years * patient", visits.dropna(subset=name), "~years", groups="subject").fit()
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--outcomes", type=int, default=5000)
    parser.add_argument("--subjects", type=int, default=300)
    parser.add_argument("--missing", type=float, default=0, help="the share of each outcome's visits that it lacks")
    options = parser.parse_args()
    visits = cohort(options.subjects, options.outcomes, options.missing)
    sample = visits.iloc[:, : 4 + SAMPLE]
    with tempfile.TemporaryDirectory() as folder:
        visits.to_csv(Path(folder, "all.csv"), index=False, float_format="%.4f")
        sample.to_csv(Path(folder, "sample.csv"), index=False, float_format="%.4f")
        seconds, peak = ours(Path(folder, "all.csv"))
        peers = {"statsmodels": statsmodels_loop(sample)}
        if shutil.which("Rscript"):
            Path(folder, "loops.R").write_text(LOOPS, encoding="utf-8")
            alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            said = subprocess.check_output(
                ["Rscript", "loops.R", "sample.csv", FORMULA], cwd=folder, env=alone, text=True
            )
            peers |= zip(["lme4, fits alone", "lme4 with the same tests"], map(float, said.split()), strict=True)
    print(f"longshape: {seconds:.1f} s, {peak:.0f} MiB")
    for name, own in peers.items():
        whole = own * options.outcomes / SAMPLE
        print(f"{name}: {whole:.0f} s, {whole / seconds:.0f} times as long")
