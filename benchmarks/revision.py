"""A git revision against the working tree: the whole workflow on one cohort, with time and peak memory by rule.

    python benchmarks/revision.py REVISION [--subjects 320] [--cores 2] [--config FILE] [--added FILE] [-- ARGUMENTS]

The cohort is the demo's synthetic one, with its six structures. `--config` adds keys; with `cohort` (absolute paths) it
replaces that cohort. `--added` has keys that only the working tree knows, such as `timeline`. Both versions run in this
environment, and each compiles its kernels afresh.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import yaml

from longshape.demo import design
from longshape.demo.write import write_cohort

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("hippocampus", "amygdala", "inf_lat_vent")
STRUCTURES = [f"{side}_{part}" for part in PARTS for side in ("left", "right")]

# Loaded by every Python process of a run, so that any revision is measured in the same way. A job is named after its
# script, and its time includes the processes that it starts.
PROBE = """\
import atexit, json, os, sys

def note():
    script = os.path.basename(sys.argv[0]).split(".")
    job = "scripts" in sys.argv[0] and len(script) == 3
    if job or "snakemake" in sys.orig_argv:
        seconds = sum(os.times()[: 4 if job else 2])
        with open("/proc/self/status") as status:  # getrusage would count the parent's memory
            memory = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
        with open(os.environ["BENCHMARK_NOTES"], "a") as notes:
            print(json.dumps({"stage": script[1] if job else "snakemake", "CPU s": seconds, "MiB": memory}), file=notes)

atexit.register(note)
"""


def export(revision: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "--extract"], cwd=folder, input=archive, check=True)
    return folder


def run(source: Path, folder: Path, config: dict, arguments: list[str]) -> tuple[pd.DataFrame, float]:
    """Run the workflow of the checkout `source` in a new `folder`; returns its stages' figures and its wall time."""
    (folder / "probe").mkdir(parents=True)
    (folder / "probe/sitecustomize.py").write_text(PROBE)
    (folder / "config.yaml").write_text(yaml.safe_dump(config | {"results": "results"}))
    environment = os.environ | {
        "PYTHONPATH": f"{source / 'src'}{os.pathsep}{folder / 'probe'}",
        "LONGSHAPE_CACHE": str(folder / "cache"),
        "BENCHMARK_NOTES": str(folder / "notes"),
    }
    command = [sys.executable, "-m", "snakemake", *arguments, "-s", source / "workflow/Snakefile"]
    began = time.perf_counter()
    done = subprocess.run([*command, "--configfile", "config.yaml"], cwd=folder, env=environment, capture_output=True)
    if done.returncode:
        sys.exit(f"the workflow of {source} failed:\n{done.stderr.decode()[-3000:]}")
    notes = pd.DataFrame(map(json.loads, (folder / "notes").read_text().splitlines()))
    stages = notes.groupby("stage", sort=False).agg({"stage": "size", "CPU s": "sum", "MiB": "max"})
    stages.loc["all"] = stages.agg({"stage": "sum", "CPU s": "sum", "MiB": "max"})
    return stages.rename(columns={"stage": "jobs"}), time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("revision")
    parser.add_argument("--subjects", type=int, default=320)
    parser.add_argument("--cores", default="2")
    parser.add_argument("--config", type=Path)
    parser.add_argument("--added", type=Path)
    parser.add_argument("arguments", nargs="*", help="targets and options for Snakemake, after --")
    options = parser.parse_intermixed_args()
    config, added = (yaml.safe_load(path.read_text()) if path else {} for path in (options.config, options.added))
    config = {"structures": STRUCTURES} | config
    arguments = [*options.arguments, "--cores", options.cores]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = export(options.revision, folder / "source")
        if "cohort" not in config:
            cohort = folder / "cohort"
            write_cohort({"subjects": options.subjects, "controls": 0.2, "seed": 1}, cohort)
            config["cohort"] = {"table": str(cohort / design.TABLE), "freesurfer": str(cohort / design.FOLDERS)}
        before, wall_before = run(source, folder / "before", config, arguments)
        after, wall_after = run(ROOT, folder / "after", config | added, arguments)
    table = pd.concat({options.revision: before, "working tree": after}, axis=1)
    table = table.loc[[*table.index.drop("all"), "all"]]
    table["CPU", "ratio"] = before["CPU s"] / after["CPU s"]
    print(table.to_string(na_rep="", float_format="{:.1f}".format))
    print(f"wall time: {wall_before:.0f} s against {wall_after:.0f} s, a ratio of {wall_before / wall_after:.1f}")


if __name__ == "__main__":
    main()
