"""CPU seconds to read a large synthetic ADNI-style study, and to plan its run.

python benchmarks/cohort_reading.py [--visits 2000] [--rows 16000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from longshape.cohort import load_cohort

VISITS_EACH = 8


def write_study(folder: Path, visits: int, rows: int) -> dict[str, str]:
    """A table as wide as ADNIMERGE, and cross-sectional, base and long folders of empty files for its first rows."""
    rng = np.random.default_rng(0)
    number, year = np.divmod(np.arange(rows), VISITS_EACH)
    table = pd.DataFrame(rng.lognormal(3, 1, (rows, 108)).round(3)).add_prefix("score")
    table = table.assign(
        RID=number + 1,
        PTID=[f"900_S_{one + 1:04d}" for one in number],
        VISCODE=[f"m{12 * one}" if one else "bl" for one in year],
        EXAMDATE=[f"{2005 + one}-03-01" for one in year],
        AGE=70.1,
        Years_bl=year,
        DX="MCI",
        PTGENDER="Female",
    )
    table.to_csv(folder / "ADNIMERGE.csv", index=False)
    for subject, visit in table[["PTID", "VISCODE"]].head(visits).to_numpy():
        for name in (subject, f"{subject}_{visit}", f"{subject}_{visit}.long.{subject}"):
            mri = folder / "freesurfer" / name / "mri"
            (mri / "transforms").mkdir(parents=True, exist_ok=True)
            for file in ("aseg.mgz", "norm.mgz", "transforms/talairach.xfm"):
                (mri / file).touch()
    return {"table": str(folder / "ADNIMERGE.csv"), "freesurfer": str(folder / "freesurfer")}


def cpu_seconds(work: Callable[[], object]) -> float:
    start = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visits", type=int, default=2000)
    parser.add_argument("--rows", type=int, default=16000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        settings = write_study(Path(scratch), options.visits, options.rows)
        config = Path(scratch, "config.yaml")
        config.write_text(yaml.safe_dump({"cohort": settings}))
        snakefile = Path(__file__).resolve().parents[1] / "Snakefile"
        plan = [
            sys.executable,
            "-m",
            "snakemake",
            "all",
            "-n",
            "-s",
            str(snakefile),
            "-d",
            scratch,
            "--configfile",
            str(config),
        ]
        seconds = {
            "pandas.read_csv, as text": cpu_seconds(lambda: pd.read_csv(settings["table"], dtype=str)),
            "load_cohort": cpu_seconds(lambda: load_cohort(settings)),
            "snakemake --dry-run": cpu_seconds(lambda: subprocess.run(plan, check=True, stdout=subprocess.DEVNULL)),
        }
    for name, value in seconds.items():
        print(f"{name:28}{value:6.2f} s  {value / min(seconds.values()):5.1f} x")


if __name__ == "__main__":
    main()
