import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from longshape.analysis.meta.pooling import pool

METAFOR = """
for (line in strsplit(readLines("stdin"), " ")) {
  x <- matrix(as.numeric(line), ncol = 2)
  f <- metafor::rma(x[, 1], sei = x[, 2], control = list(threshold = 1e-10, stepadj = 0.5, maxiter = 5000))
  cat(f$beta, f$se, f$pval, f$ci.lb, f$ci.ub, f$k, f$tau2, f$I2, f$QE, f$QEp, "\\n")
}
"""


def test_equally_precise_studies_have_a_closed_form():
    y = np.array([[1.0, 4, 2, 9], [1, 1.1, 0.9, 1]])
    found = pool(y, np.full(y.shape, 0.5))
    np.testing.assert_allclose(found["tau2"], [y[0].var(ddof=1) - 0.25, 0])
    np.testing.assert_allclose(found[["estimate", "se"]], [[4, y[0].std(ddof=1) / 2], [1, 0.25]])


def test_a_study_without_an_answer_is_left_out():
    found = pool(np.array([[1, np.nan, 5], [np.nan, 2, 2.0]]), np.array([[2, 1, np.nan], [1, 0, np.nan]]))
    assert found.loc[0, ["estimate", "se", "studies"]].tolist() == [1, 2, 1] and np.isnan(found["i2"][0])
    assert found["studies"][1] == 0 and found.loc[1].drop("studies").isna().all()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_it_agrees_with_metafor():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.3, 1.5, (40, 8))
    y = rng.normal(0.5, np.hypot(errors, rng.choice([0, 1, 3], (40, 1))))
    y[np.arange(8) >= rng.integers(2, 9, (40, 1))] = np.nan
    lines = [" ".join(map(str, np.r_[one[one == one], own[one == one]])) for one, own in zip(y, errors, strict=True)]
    done = subprocess.run(["Rscript", "-e", METAFOR], input="\n".join(lines) + "\n", capture_output=True, text=True)
    if "no package called" in done.stderr:
        pytest.skip("needs metafor")
    np.testing.assert_allclose(
        pool(y, errors), pd.read_csv(io.StringIO(done.stdout), sep=r"\s+", header=None), 1e-5, 1e-6
    )
