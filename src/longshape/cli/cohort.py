"""`longshape cohort`: show how a study's tables and folders are read."""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError

_SHOWN = 20  # problems of each severity, without --verbose


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "cohort",
        help="print a study's tidy visits",
        description="Print a study's tidy visits as TSV, and its problems on standard error. Nothing is written.",
    )
    parser.add_argument("table", nargs="*", metavar="TABLE", help="the study's tables, recognised from their columns")
    parser.add_argument("--freesurfer", metavar="DIR", help="FreeSurfer, FastSurfer, CAPS or BIDS derivatives folder")
    parser.add_argument("--config", metavar="FILE", help="start from the `cohort` block of this config")
    for flag, form, meaning in (
        ("column", "ROLE=NAME", "the column that has a role, such as age=AgeAtScan"),
        ("pattern", "ROLE=TEXT", "build names from columns, such as path=masks/{subject}_{visit}.nii.gz"),
        ("select", "NAME=A,B", "keep the subjects with one of these values, such as group=converter"),
    ):
        parser.add_argument(f"--{flag}", action="append", default=[], type=_pair, metavar=form, help=meaning)
    parser.add_argument("--dates", choices=["day_first", "month_first"], help="how to read 01/02/2024")
    parser.add_argument("--encoding", help="the code page of tables that are not Unicode, such as cp1251")
    parser.add_argument("--sheet", help="the worksheet of a workbook")
    parser.add_argument("--subjects", action="store_true", help="print one row a subject, with every cofactor")
    parser.add_argument("--verbose", "-v", action="store_true", help="list every problem, notes included")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from longshape.cohort import load_cohort
    from longshape.cohort.losses import lost_scans, remarks
    from longshape.cohort.problems import told
    from longshape.cohort.subjects import DERIVED
    from longshape.io.tables import format_table

    settings = _settings(options)
    cohort = load_cohort(settings, need_scans=False)
    counts: Counter[str] = Counter()
    last = lost_scans(cohort.problems)
    for subject, visit, severity, message in cohort.problems.itertuples(index=False):
        counts[severity] += 1
        if message not in last and (options.verbose or (severity != "note" and counts[severity] <= _SHOWN)):
            whose = ", ".join([f"subject {subject}"] * bool(subject) + [f"visit {visit}"] * bool(visit))
            print(f"longshape: {severity}: {whose}{': ' * bool(whose)}{message}", file=sys.stderr)
    for sentence in [] if options.verbose else told(cohort.problems[cohort.problems["severity"] == "note"]):
        print(f"longshape: note: {sentence}", file=sys.stderr)
    tally = ", ".join(f"{severity}: {count}" for severity, count in counts.items())
    tally = tally and f" ({tally}{'' if options.verbose else '; --verbose lists them all'})"
    print(f"longshape: {len(cohort.visits)} visits of {len(cohort.subjects)} subjects{tally}", file=sys.stderr)
    for line in remarks(cohort.problems):
        print(line, file=sys.stderr)
    if cohort.loss.exceeds(settings):
        share = f"{cohort.loss.count} of {cohort.loss.total} scans are not used"
        print(f"longshape: warning: a run would stop, as {share}. See `cohort.max_unmatched`.", file=sys.stderr)
    derived = cohort.subjects.filter(["subject", *DERIVED])
    text = format_table(cohort.subjects if options.subjects else cohort.visits.merge(derived, on="subject"))
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "surrogateescape"))  # the same bytes in any locale


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"`{text}` has no `=`")
    return name, value


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    import yaml

    from longshape.core.config import load_config

    settings: dict[str, Any] = {}
    if options.config:
        try:
            settings = dict(yaml.safe_load(Path(options.config).read_bytes())["cohort"])
        except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"cannot read a `cohort` block ({error})", "Check the file", file=options.config
            ) from error
    given = {key: getattr(options, key) for key in ("table", "freesurfer", "dates", "encoding", "sheet")}
    settings |= {key: value for key, value in given.items() if value}
    if "table" not in settings:
        raise InputError("no table", "Give TABLE, or --config")
    selected = [(name, values.split(",")) for name, values in options.select]
    for key, pairs in (("columns", options.column), ("patterns", options.pattern), ("select", selected)):
        if pairs:
            settings[key] = {**settings.get(key, {}), **dict(pairs)}
    return load_config({"cohort": settings}, options.config or "options")["cohort"]
