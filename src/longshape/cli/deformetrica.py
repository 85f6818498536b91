"""`longshape deformetrica run`, `import` and `export`."""

import argparse
from typing import Any

from longshape.cli._options import add_machine_options, chosen_settings
from longshape.models.settings import CHOICES


def register(commands: Any) -> None:
    group = commands.add_parser("deformetrica", help="run, import or export a Deformetrica LongitudinalAtlas study")
    actions = group.add_subparsers(required=True, metavar="ACTION")

    run = actions.add_parser("run", help="calibrate the model that a study's XML files describe")
    run.add_argument("model", metavar="MODEL_XML")
    run.add_argument("data_set", metavar="DATA_SET_XML")
    run.add_argument("-p", "--parameters", metavar="XML", help="optimization_parameters.xml, whose settings are listed")
    run.add_argument("--noise", choices=CHOICES["noise"], help="default: independent, as in Deformetrica")
    run.add_argument("--max-iterations", type=int, metavar="N", help="default: 200")
    run.add_argument("--seed", type=int, metavar="N", help="default: the study's random-seed, or 0")
    add_machine_options(run)
    run.set_defaults(run=_run)

    take = actions.add_parser("import", help="make a model folder of a model that Deformetrica calibrated")
    take.add_argument("model", metavar="MODEL_XML")
    take.add_argument("results", metavar="OUTPUT_DIR", help="the folder that Deformetrica wrote")
    take.add_argument("--data-set", metavar="XML", help="the run's data_set.xml, to import its subjects too")
    take.set_defaults(run=_import)

    for parser in run, take:
        parser.add_argument("--object", metavar="ID", help="the template object to take, if there are several")
        parser.add_argument("--out", required=True, metavar="DIR", help="the model folder to write")

    give = actions.add_parser("export", help="write a model folder as a study for Deformetrica")
    give.add_argument("model", metavar="MODEL_DIR")
    give.add_argument("--visits", metavar="VISITS", help="a visits table, to export its shapes and subjects too")
    give.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    give.set_defaults(run=_export)


def _run(options: argparse.Namespace) -> None:
    from longshape.deformetrica.running import run_study

    changes = chosen_settings(options)
    run_study(options.model, options.data_set, options.out, options.parameters, options.object, **changes)


def _import(options: argparse.Namespace) -> None:
    from longshape.deformetrica.importing import import_model

    import_model(options.model, options.results, options.out, options.data_set, options.object)


def _export(options: argparse.Namespace) -> None:
    from longshape.deformetrica.exporting import export_model

    export_model(options.model, options.out, options.visits)
