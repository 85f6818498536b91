"""`longshape effects`."""

import argparse
import logging
from typing import Any

from longshape.cli._tables import add_table_options, table_settings


def _assignment(text: str) -> tuple[str, str]:
    column, equals, level = text.partition("=")
    if not (column and equals and level):
        raise argparse.ArgumentTypeError("write COLUMN=LEVEL, such as sex=female")
    return column, level


def register(commands: Any) -> None:
    parser = commands.add_parser("effects", help="a mixed model's effects on any number of outcomes, from a formula")
    meaning = "a row a visit, with subject and age; further tables, such as asegstats2table's, are joined to it"
    parser.add_argument("tables", nargs="+", metavar="TABLE", help=meaning)
    parser.add_argument("--out", required=True, metavar="DIR")
    meaning = "columns, or quoted patterns such as '*_thickness'; 'log(COLUMN)' takes the logarithm"
    parser.add_argument("--outcomes", nargs="+", required=True, metavar="COLUMN", help=meaning)
    meaning = "the right-hand side in lme4's syntax, such as 'years * sex + (1 + years | subject)'"
    parser.add_argument("--formula", required=True, help=meaning)
    meaning = "the level that a column's others are compared with"
    parser.add_argument("--reference", nargs="+", type=_assignment, default=[], metavar="COLUMN=LEVEL", help=meaning)
    parser.add_argument(
        "--scanner", nargs="*", metavar="COLUMN", help="added as terms; default: scanner, site, field strength"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores that the process may use")
    add_table_options(parser)
    parser.set_defaults(run=_effects)


def _effects(options: argparse.Namespace) -> None:
    from longshape.analysis.questions.files import answer_of_tables
    from longshape.analysis.questions.question import Question

    question = Question(options.formula, options.outcomes, (), dict(options.reference), scanner=options.scanner)
    found = answer_of_tables(options.tables, question, options.out, options.threads, table_settings(options))
    found.warn()
    count = found.tables["effects"]["outcome"].nunique()
    logging.getLogger(__name__).info("outcomes fitted: %d; see %s/effects.tsv", count, options.out)
