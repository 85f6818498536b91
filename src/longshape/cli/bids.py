"""`longshape bids`: the workflow as a BIDS App."""

import argparse
import os
from pathlib import Path
from typing import Any

from longshape.cli.run import start_workflow
from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "bids",
        help="run the workflow on a BIDS dataset, as a BIDS App",
        description="Run the workflow on a BIDS dataset and its FreeSurfer derivatives. Further arguments, such as "
        "--dry-run or --profile, go to Snakemake.",
        allow_abbrev=False,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", type=Path)
    parser.add_argument("output_dir", metavar="OUT_DIR", type=Path)
    meaning = "participant makes the aligned meshes; group does everything, to the report"
    parser.add_argument("analysis_level", choices=["participant", "group"], help=meaning)
    meaning = "those to mesh, or at the level group the whole cohort; default: everyone"
    parser.add_argument(
        "--participant-label", "--participant_label", nargs="+", default=[], metavar="LABEL", help=meaning
    )
    parser.add_argument("--freesurfer", type=Path, metavar="DIR", help="default: found under BIDS_DIR/derivatives")
    parser.add_argument("--structures", nargs="+", metavar="NAME", help="default: left_hippocampus")
    parser.add_argument("--configfile", type=Path, metavar="FILE", help="any other settings; give its paths in full")
    parser.add_argument("--cores", "--n_cpus", type=int, metavar="N", help="default: all")
    parser.set_defaults(run=_bids, passthrough=[])


def _bids(options: argparse.Namespace) -> None:
    import yaml

    from longshape.io.atomic import write_text
    from longshape.pipeline.bids_plan import bids_config, participant_targets, participants

    try:
        given = yaml.safe_load(options.configfile.read_text(encoding="utf-8")) or {} if options.configfile else {}
        given = {**given} | ({"structures": options.structures} if options.structures else {})
    except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
        raise InputError(
            f"cannot read the config ({error})", "Give a YAML file of keys", file=options.configfile
        ) from None
    dataset, out = (Path(os.path.abspath(path)) for path in (options.bids_dir, options.output_dir))  # noqa: PTH100
    freesurfer = options.freesurfer and options.freesurfer.absolute()
    config = bids_config(dataset, out, given, freesurfer, str(options.configfile or "the command line"))
    subjects = participants(config, options.participant_label) if options.participant_label else []
    targets = participant_targets(config, subjects) if options.analysis_level == "participant" else []
    if subjects and not targets:
        config["cohort"]["select"] = config["cohort"].get("select", {}) | {"subject": subjects}
    write_text(file := out / "code" / "config.yaml", yaml.safe_dump(config, allow_unicode=True))
    cores = ["--cores", str(options.cores)] if options.cores else []
    start_workflow([*targets, "--directory", str(out), "--configfile", str(file), *cores, *options.passthrough])
