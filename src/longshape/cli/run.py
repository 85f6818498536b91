"""`longshape run`: Snakemake, on the workflow that came with the package."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError
from longshape.core.progress import BRIEF


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        help="run the workflow in a study folder",
        usage="longshape run [snakemake's arguments]",
        description="Run the workflow on config/config.yaml of this folder, by default on all cores. Arguments go to "
        "Snakemake, such as --cores N, --dry-run, --configfile FILE, --directory DIR or --profile profiles/slurm. "
        "--verbose shows Snakemake's full output, which <results>/logs/runs/ always has.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=lambda options: start_workflow(options.passthrough), passthrough=[])


def snakemake_command(arguments: list[str]) -> list[str]:
    from longshape.core.config import workflow_folder

    peek = argparse.ArgumentParser(prog="longshape run", add_help=False, allow_abbrev=False)
    peek.add_argument("--directory", "-d", default=".")
    peek.add_argument("--configfile", "--configfiles", "--config", "-C", nargs="*", dest="config")
    peek.add_argument("--cores", "-c", "--jobs", "-j", "--profile", "--executor", "-e", nargs="?", const="given")
    given = peek.parse_known_args(arguments)[0]
    default = Path(given.directory, "config", "config.yaml").absolute()
    if given.config is None and not default.is_file():
        remedy = "Go into a study's folder, make one with `longshape init DIR`, or give --configfile FILE"
        raise InputError("there is no such config", remedy, file=default)
    cores = [] if given.cores or os.environ.get("SNAKEMAKE_PROFILE") else ["--cores", "all"]
    return [sys.executable, "-m", "snakemake", *cores, "--snakefile", str(workflow_folder() / "Snakefile"), *arguments]


def start_workflow(arguments: list[str]) -> None:
    os.environ[BRIEF] = "1"
    os.execv(sys.executable, snakemake_command(arguments))  # so that signals reach Snakemake itself
