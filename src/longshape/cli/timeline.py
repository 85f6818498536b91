"""`longshape timeline`."""

import argparse
import logging
import math
from pathlib import Path
from typing import Any

from longshape.cli._tables import add_table_options, table_settings
from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser("timeline", help="one timeline over scores and structures, with forecasts")
    parser.add_argument("table", metavar="TABLE", help="a row a visit: subject, age, scores and perhaps diagnosis")
    parser.add_argument("--out", required=True, metavar="DIR")
    parser.add_argument("--scores", nargs="+", metavar="COLUMN", help="default: the usual ones that the table has")
    meaning = "years after each subject's last visit; default: 1 to 5"
    parser.add_argument("--horizons", nargs="+", type=float, default=[1, 2, 3, 4, 5], metavar="H", help=meaning)
    meaning = "a structure's name and its visits table of aligned shapes; may be repeated"
    parser.add_argument("--structure", nargs=2, action="append", default=[], metavar=("NAME", "VISITS"), help=meaning)
    parser.add_argument("--scanner", nargs="*", metavar="COLUMN", help="of VISITS; default: scanner, site, FLDSTRENG")
    parser.add_argument("--cofactors", nargs="+", default=[], metavar="COLUMN", help="of TABLE")
    meaning = "of TABLE, or `none`; default: its diagnosis, or else its CDR, with 0.5 as MCI and more as dementia"
    parser.add_argument("--diagnosis", metavar="COLUMN", help=meaning)
    parser.add_argument("--event", metavar="COLUMN", help="how each subject's follow-up ended; blank or 0: censored")
    parser.add_argument("--event-age", metavar="COLUMN", help="the age at that end")
    meaning = "whether visits after a subject's event count; default: drop"
    parser.add_argument("--after-event", choices=["drop", "keep"], default="drop", help=meaning)
    parser.add_argument("--subtypes", nargs="+", type=int, default=[1], metavar="N", help="the numbers to choose from")
    parser.add_argument("--saved", metavar="DIR", help="place the subjects on this timeline, without fitting")
    parser.add_argument("--meshes", action="store_true", help="also write each forecast shape")
    parser.add_argument("--validate", type=int, metavar="FOLDS", help="also score held-out subjects, in DIR/validation")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    add_table_options(parser)
    parser.set_defaults(run=_timeline)


def _timeline(options: argparse.Namespace) -> None:
    from longshape.core.threads import Workers
    from longshape.timeline.data import timeline_data
    from longshape.timeline.model import load_timeline
    from longshape.timeline.outputs import write_timeline
    from longshape.timeline.requirements import NoTimelineError

    _check(options)
    saved = load_timeline(options.saved) if options.saved else None
    horizons = [int(horizon) if horizon % 1 == 0 else horizon for horizon in options.horizons]
    log = logging.getLogger(__name__)
    with Workers(1):
        data = timeline_data(
            options.table,
            scores=options.scores,
            structures=dict(options.structure),
            scanner=options.scanner,
            cofactors=options.cofactors,
            like=saved.needs if saved else None,
            diagnosis=options.diagnosis != "none" and options.diagnosis,
            reading=table_settings(options),
            event=options.event,
            event_age=options.event_age,
            after_event=options.after_event,
        )
        for note in data.notes:
            log.warning("warning: %s", note)
        choices = {"horizons": horizons, "seed": options.seed}
        try:
            summary = write_timeline(
                data, options.out, saved=saved, subtypes=options.subtypes, meshes=options.meshes, **choices
            )
        except NoTimelineError as error:
            raise InputError(error.problem, error.remedy, file=options.table) from None
        for note in summary["notes"][len(data.notes) :] + summary["warnings"]:
            log.warning("warning: %s", note)
        if options.validate:
            from longshape.analysis.prediction.timeline_validation import validate_timeline, write_validation

            tables = validate_timeline(data, folds=options.validate, **choices)
            write_validation(tables, Path(options.out, "validation"), options.validate)
    log.info("%d subjects are on the timeline: see %s", summary["subjects"], options.out)


def _check(options: argparse.Namespace) -> None:
    from longshape.io.outputs import require_output_folder
    from longshape.timeline.outputs import FILES

    if not all(math.isfinite(horizon) and horizon > 0 for horizon in options.horizons):
        raise InputError("a horizon is not above 0", "Give --horizons in years")
    if min(options.subtypes) < 1 or options.seed < 0:
        raise InputError("--subtypes counts from 1, and --seed from 0", "Correct them")
    if options.validate is not None and (options.validate < 2 or options.saved):
        raise InputError("--validate fits 2 folds or more", "Give at least 2, and no --saved")
    out = require_output_folder(options.out).resolve()
    for source in map(Path, [options.table, *(visits for _, visits in options.structure), options.saved or "/"]):
        place = source.resolve()
        inside = any(place.is_relative_to(out / name) for name in (*FILES, "meshes", "validation"))
        if inside or place == out:
            raise InputError("a result would overwrite this input", "Give another output folder", file=source)
