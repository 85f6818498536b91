"""`longshape meta`."""

import argparse
import logging
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError

log = logging.getLogger(__name__)


def register(commands: Any) -> None:
    parser = commands.add_parser("meta", help="pool several studies' answers to a question, by random effects")
    meaning = "each study's folder of the question, such as results/questions/NAME"
    parser.add_argument("studies", nargs="+", metavar="QUESTION_DIR", help=meaning)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for effects.tsv, maps and report.html")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    import shutil

    from longshape.analysis.folders import own_folder, require_own_folder
    from longshape.analysis.meta.studies import EFFECTS, RECORD, STUDIES, pool_studies
    from longshape.report.meta import write_meta_report

    out = Path(options.out)
    if any(out.resolve().is_relative_to(Path(study).resolve()) for study in options.studies):
        raise InputError("this would write into a study's folder", "Give another output folder", file=out)
    pooled = pool_studies(options.studies)
    earlier = [path.parent.name for path in out.glob("*/vertices.tsv")]
    for study in options.studies:
        require_own_folder(out, RECORD, [EFFECTS, STUDIES, "report.html", "figures", *pooled.maps, *earlier], study)
    for note in pooled.notes:
        log.warning("warning: %s", note)
    with own_folder(out, RECORD, {"studies": pooled.folders, "notes": pooled.notes}) as scratch:
        pooled.save(scratch)
        write_meta_report(scratch, pooled)
    for name in set(earlier) - set(pooled.maps):  # maps that an earlier pooling left
        shutil.rmtree(out / name)
    print(out / "report.html")
