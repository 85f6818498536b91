"""`longshape cluster`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import longshape
from longshape.cli._options import add_model_options, chosen_settings
from longshape.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SCENARIO = ("scenario", "clusters", "pieces", "shared_pieces", "steady", "labels", "start")
_COLUMNS = ("value", "time", "subject")
_MACHINE = ("threads", "backend")


def register(commands: Any) -> None:
    parser = commands.add_parser("cluster", help="find subgroups that progress differently, and when they part")
    parser.add_argument("visits", metavar="VISITS", help="a table with subject, age and path, or a table of values")
    parser.add_argument("--out", required=True, metavar="DIR", help="the model folder to write")
    scenarios = ("separate", "direction", "branching", "merging", "pace")
    parser.add_argument("--scenario", choices=scenarios, help="default: separate")
    parser.add_argument("--clusters", type=int, metavar="N", help="default: 2")
    parser.add_argument("--pieces", type=int, metavar="K", help="default: 2 for a fork or a score, else 1")
    parser.add_argument("--shared-pieces", type=int, metavar="S", help="when branching or merging; default: K − 1")
    parser.add_argument("--steady", type=int, nargs="+", metavar="C", help="clusters with one dynamic")
    parser.add_argument("--labels", metavar="TABLE", help="fixed labels: columns subject and cluster (from 1)")
    parser.add_argument("--start", choices=("linear", "random"), help="the first labels; default: linear")
    parser.add_argument("--compare", metavar="COLUMN", help="print the agreement with the groups in this column")
    parser.add_argument("--baseline", action="store_true", help="also cluster regression momenta by k-means")
    parser.add_argument("--model", metavar="MODEL_DIR", help="fit nothing: assign the subjects with this saved mixture")
    scores = parser.add_argument_group("a score in place of shapes")
    scores.add_argument("--value", metavar="COLUMN", help="fit piecewise logistic courses to this column")
    scores.add_argument("--time", metavar="COLUMN", help="in any unit; default: age")
    scores.add_argument("--subject", metavar="COLUMN", help="default: subject")
    add_model_options(parser)
    parser.set_defaults(run=_run)


def _given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _refuse(options: argparse.Namespace, accepted: tuple[str, ...], case: str) -> None:
    """Raise for an option that would have no effect."""
    used = [*_given(options, _SCENARIO + _COLUMNS), *chosen_settings(options)]
    used += [name for name in ("extend", "baseline") if getattr(options, name)]
    if unused := [name for name in used if name not in accepted]:
        raise InputError(f"--{unused[0].replace('_', '-')} has no meaning {case}", "Leave it out")


def _run(options: argparse.Namespace) -> None:
    from longshape.analysis.clusters.agreement import agreement_text
    from longshape.estimation.scalar.model import MODEL_FILE, load_scalar_model
    from longshape.io.visits import read_subject_column

    saved = options.model and Path(options.model, MODEL_FILE).exists() and load_scalar_model(options.model)
    subject, groups = options.subject or (saved.columns.subject if saved else "subject"), None
    if options.compare:
        table = read_subject_column(options.visits, subject, options.compare)
        groups = table.set_index("subject")[options.compare]
    fit = _assign if options.model else _fit_values if options.value else _fit_shapes
    for name, labels in fit(options).items():
        if groups is not None:
            print(agreement_text(name, labels, groups))


def _clusters(individuals: "pd.DataFrame") -> dict[str, "pd.Series"]:
    return {"mixture": individuals.assign(cluster=individuals.get("cluster", 1)).set_index("subject")["cluster"]}


def _scenario(options: argparse.Namespace) -> dict[str, Any]:
    from longshape.io.labels import read_labels

    ruptured = bool(options.value) or options.scenario in ("branching", "merging")
    labels = read_labels(options.labels) if options.labels else {}
    return {"pieces": 1 + ruptured} | _given(options, _SCENARIO) | {"labels": labels}


def _fit_shapes(options: argparse.Namespace) -> dict[str, "pd.Series"]:
    from longshape.estimation.mixtures.baseline import baseline_clusters
    from longshape.io.tables import write_table
    from longshape.models.settings import Settings

    settings = chosen_settings(options)
    _refuse(options, (*_SCENARIO, *settings, "extend", "baseline"), "without --value")
    fit = longshape.cluster(options.visits, options.out, extend=options.extend, **_scenario(options), **settings)
    found = _clusters(fit.individuals)
    if options.baseline:
        table = baseline_clusters(fit.personalization.data, Settings.of(**settings), [len(fit.model.clusters)])
        write_table(Path(options.out, "baseline.tsv"), table)
        found["baseline"] = table.set_index("subject").iloc[:, 0]
    return found


def _fit_values(options: argparse.Namespace) -> dict[str, "pd.Series"]:
    from longshape.estimation.scalar.fitting import SETTINGS, cluster_values
    from longshape.estimation.scalar.table import Columns
    from longshape.models.scenarios import Scenario
    from longshape.models.settings import Settings

    _refuse(options, (*_SCENARIO, *_COLUMNS, *SETTINGS, "threads"), "for a table of values")
    columns, settings = Columns(**_given(options, _COLUMNS)), Settings.of(**chosen_settings(options))
    fit = cluster_values(options.visits, Scenario(**_scenario(options)), options.out, columns, settings)
    return _clusters(fit.individuals)


def _assign(options: argparse.Namespace) -> dict[str, "pd.Series"]:
    from longshape.estimation.scalar.fitting import assign_values
    from longshape.estimation.scalar.model import MODEL_FILE

    places = options.model, options.visits, options.out
    if options.value or Path(options.model, MODEL_FILE).exists():
        _refuse(options, (*_COLUMNS, "threads"), "with a saved model")
        return _clusters(assign_values(*places, **_given(options, _COLUMNS)).individuals)
    _refuse(options, _MACHINE, "with a saved model")
    return _clusters(longshape.personalize(*places, **_given(options, _MACHINE)).individuals)
