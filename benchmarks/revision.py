"""A git revision against the working tree: the whole workflow on one cohort, with time and peak memory by rule.

    python benchmarks/revision.py REVISION [--subjects 320 | --demo] [--config FILE] [--added FILE] [-- ARGUMENTS]

The cohort is the demo's synthetic one, with its six structures; `--demo` runs each version's own `config/config.yaml`.
`--config` adds keys; with `cohort` (absolute paths) it replaces that cohort. `--added` has keys that only the working
tree knows. Both versions run in this environment, and each compiles its kernels afresh. Then each is run again with
nothing to do, and the working tree is asked a question and has it changed, without and with a map.
"""

import argparse
import json
import os
import re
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
    """Run the workflow of the checkout `source` in `folder`; returns its stages' figures and its wall time."""
    (folder / "probe").mkdir(parents=True, exist_ok=True)
    (folder / "probe/sitecustomize.py").write_text(PROBE)
    (folder / "notes").write_text("")
    (folder / "config.yaml").write_text(yaml.safe_dump(config | {"results": "results"}))
    environment = os.environ | {
        "PYTHONPATH": f"{source / 'src'}{os.pathsep}{folder / 'probe'}",
        "LONGSHAPE_CACHE": str(folder / "cache"),
        "BENCHMARK_NOTES": str(folder / "notes"),
    }
    command = [sys.executable, "-m", "snakemake", *arguments, "-s", source / "workflow/Snakefile"]
    began = time.perf_counter()
    done = subprocess.run([*command, "--configfile", "config.yaml"], cwd=folder, env=environment, capture_output=True)
    wall, terminal = time.perf_counter() - began, (done.stdout + done.stderr).decode()
    if done.returncode:
        sys.exit(f"the workflow of {source} failed:\n{terminal[-3000:]}")
    notes = pd.DataFrame(map(json.loads, (folder / "notes").read_text().splitlines()))
    stages = notes.groupby("stage", sort=False).agg({"stage": "size", "CPU s": "sum", "MiB": "max"})
    stages.loc["all"] = stages.agg({"stage": "sum", "CPU s": "sum", "MiB": "max"})
    stages = stages.rename(columns={"stage": "jobs"})
    stages.attrs["promises"] = promises(terminal)
    return stages, wall


def promises(terminal: str) -> list[float]:
    """Each time left that was shown after the first fifth of a run, over the true one."""
    found = re.findall(r"(?m)^\[(\d+):(\d+):(\d+)\] .*?(?:; about ([\d.]+) (s|min|h) left)?$", terminal)
    times = [3600 * int(hours) + 60 * int(minutes) + int(seconds) for hours, minutes, seconds, *_ in found]
    return [
        round(float(left) * {"s": 1, "min": 60, "h": 3600}[unit] / (times[-1] - now), 2)
        for now, (*_, left, unit) in zip(times, found, strict=True)
        if left and times[-1] / 5 <= now < times[-1]
    ]


def changed_questions(folder: Path, config: dict, arguments: list[str]) -> None:
    for kind, more in {"tables": {}, "a map": {"surfaces": config["structures"][:1]}}.items():
        for terms in "sex", "(sex + education)":
            question = {"formula": f"years * {terms} + baseline_age + (1 + years | subject)"} | more
            wall = run(ROOT, folder, config | {"questions": {"loss": question}}, arguments)[1]
        print(f"a changed question with {kind}: {wall:.0f} s")


def compare(options: argparse.Namespace, folder: Path) -> None:
    config, added = (yaml.safe_load(path.read_text()) if path else {} for path in (options.config, options.added))
    config, arguments = {"structures": STRUCTURES} | config, [*options.arguments, "--cores", options.cores]
    if "cohort" not in config and not options.demo:
        write_cohort({"subjects": options.subjects, "controls": 0.2, "seed": 1}, cohort := folder / "cohort")
        config["cohort"] = {"table": str(cohort / design.TABLE), "freesurfer": str(cohort / design.FOLDERS)}
    versions = {options.revision: (export(options.revision, folder / "source"), config), "now": (ROOT, config | added)}
    tables = {}
    for name, (source, own) in versions.items():
        own = yaml.safe_load((source / "config/config.yaml").read_text()) if options.demo else own
        tables[name], wall = run(source, folder / name, own, arguments)
        idle = min(run(source, folder / name, own, arguments)[1] for _ in range(2))
        print(f"{name}: {wall:.0f} s, and {idle:.1f} s with nothing to do", flush=True)
        print(f"  times left, over the true ones: {tables[name].attrs['promises'] or 'none was shown'}")
    table = pd.concat(tables, axis=1)
    table = table.loc[[*table.index.drop("all"), "all"]]
    table["CPU", "ratio"] = tables[options.revision]["CPU s"] / tables["now"]["CPU s"]
    print(table.to_string(na_rep="", float_format="{:.1f}".format), flush=True)
    if not (options.demo or options.arguments):
        changed_questions(folder / "now", config | added, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("revision")
    parser.add_argument("--subjects", type=int, default=320)
    parser.add_argument("--demo", action="store_true")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the runs")
    parser.add_argument("--cores", default="2")
    parser.add_argument("--config", type=Path)
    parser.add_argument("--added", type=Path)
    parser.add_argument("arguments", nargs="*", help="targets and options for Snakemake, after --")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (options.out or Path(scratch)).absolute()).mkdir(exist_ok=True)
        compare(options, folder)


if __name__ == "__main__":
    main()
