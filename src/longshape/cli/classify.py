"""`longshape classify`."""

import argparse
import sys
from typing import Any

from longshape.cli._options import add_machine_options


def register(commands: Any) -> None:
    parser = commands.add_parser("classify", help="print a saved classifier's verdict on each subject, as TSV")
    parser.add_argument("classifier", metavar="CLASSIFIER_DIR", help="<structure>/classifier of a run of the workflow")
    parser.add_argument("visits", metavar="VISITS", help="shapes aligned as the classifier's own were")
    add_machine_options(parser)
    parser.set_defaults(run=_classify)


def _classify(options: argparse.Namespace) -> None:
    from longshape.analysis.prediction.saved_classifier import classify
    from longshape.io.tables import format_table

    table = classify(options.classifier, options.visits, threads=options.threads, backend=options.backend or "auto")
    sys.stdout.write(format_table(table))
