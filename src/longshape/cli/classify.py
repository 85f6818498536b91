"""`longshape classify`."""

import argparse
import sys
from typing import Any


def register(commands: Any) -> None:
    parser = commands.add_parser("classify", help="print a saved classifier's verdict on each subject, as TSV")
    parser.add_argument("classifier", metavar="CLASSIFIER_DIR", help="<structure>/classifier of a run of the workflow")
    parser.add_argument("visits", metavar="VISITS", help="shapes aligned as the classifier's own were")
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores that the process may use")
    parser.set_defaults(run=_classify)


def _classify(options: argparse.Namespace) -> None:
    from longshape.analysis.prediction.saved_classifier import classify
    from longshape.io.tables import format_table

    sys.stdout.write(format_table(classify(options.classifier, options.visits, threads=options.threads)))
