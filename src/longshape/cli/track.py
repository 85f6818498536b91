"""`longshape track`."""

import argparse
import logging
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser("track", help="measure a structure's change from the images, and test it for bias")
    parser.add_argument("table", metavar="TABLE", help="a row a scan: subject, scan and age, or any study's table")
    parser.add_argument("--freesurfer", metavar="DIR", help="not needed if TABLE has the columns path and image")
    parser.add_argument("--structure", required=True, metavar="NAME", help="such as left_hippocampus")
    parser.add_argument("--labels", nargs="+", type=int, metavar="N", help="for a structure that is not the aseg's")
    parser.add_argument("--out", required=True, metavar="DIR", help="a second run keeps the subjects that are done")
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores that the process may use")
    parser.set_defaults(run=_track)


def _track(options: argparse.Namespace) -> None:
    from longshape.cohort import load_cohort
    from longshape.core.config import load_config
    from longshape.core.threads import available_cores
    from longshape.io.outputs import require_output_folder
    from longshape.io.tables import write_table
    from longshape.preprocess.structures import describe
    from longshape.tracking.batches import update_all
    from longshape.tracking.bias import write_tests
    from longshape.tracking.names import BIAS, FOLDER, PRECISION, TABLE
    from longshape.tracking.plan import described, subject_jobs
    from longshape.tracking.tables import summary, tracking_table

    log, name, out = logging.getLogger(__name__), options.structure, require_output_folder(options.out)
    for source in filter(None, (options.table, options.freesurfer)):
        if any(Path(source).resolve().is_relative_to(out.resolve() / own) for own in (TABLE, BIAS, PRECISION, FOLDER)):
            raise InputError("a result would overwrite this input", "Give another output folder", file=source)
    if options.threads is not None and options.threads < 1:
        raise InputError("--threads counts from 1", "Correct it")
    labels = describe(name, {name: options.labels} if options.labels else {})["labels"]
    given = {key: value for key in ("table", "freesurfer") if (value := getattr(options, key))}
    cohort = load_cohort(load_config({"cohort": given}, "options")["cohort"])
    for problem in cohort.problems[cohort.problems["severity"] != "note"].itertuples():
        log.warning("%s: %s", problem.severity, problem.message)
    visits = described(cohort.visits, cohort.details)
    update_all(subject_jobs(visits, {name: {"labels": labels}}), out, options.threads or available_cores())
    table = tracking_table(visits[["subject", "visit", "scan", "age"]], out)
    write_table(out / TABLE, table.drop(columns="path"))
    for row in table[table["flag"] != ""].itertuples():
        log.warning("warning: subject %s, scan %s: %s.", row.subject, row.scan, row.reason)
    if table["volume"].isna().all():
        raise InputError("no scan has this structure", "Check --structure and --labels", file=out / TABLE)
    print(summary(table))
    for found in write_tests(table, out):
        if len(found):
            print(found.to_string(index=False, float_format="{:.3g}".format, na_rep=""))
