"""A model that Deformetrica calibrated, as a model folder."""

from os import PathLike
from pathlib import Path

import pandas as pd

from longshape.core.errors import InputError
from longshape.core.version import checksums, versions
from longshape.deformetrica.parameters import Parameters
from longshape.deformetrica.study import folder_apart, read_data_set, read_study
from longshape.deformetrica.tags import ACCOUNT_FILE, announce
from longshape.estimation.calibration import describe
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.models.longitudinal import Model
from longshape.models.storage import MODEL_FILE, save_model


def import_model(
    model_xml: str | PathLike[str],
    results: str | PathLike[str],
    out: str | PathLike[str],
    data_set_xml: str | PathLike[str] | None = None,
    name: str | None = None,
) -> Model:
    """Write the model folder `out` from Deformetrica's output folder `results`.

    With `data_set_xml`, which alone says whose each row is, the subjects' values and visits come along. `name` chooses
    among several template objects.
    """
    study, parameters = read_study(model_xml, name), Parameters(Path(results))
    visits = None if data_set_xml is None else read_data_set(data_set_xml, study.name)
    inputs = [model_xml, *filter(None, [data_set_xml]), *sorted(parameters.folder.glob("*__EstimatedParameters__*"))]
    folder = folder_apart(out, [*inputs, *([] if visits is None else visits["path"])])
    if (folder / MODEL_FILE).exists():
        raise InputError("this folder already holds a model", "Remove it, or give another folder", file=out)
    model, tables = parameters.model(study), {}
    if visits is not None:
        subjects = pd.Index(visits["subject"].unique(), name="subject")
        table = pd.DataFrame(parameters.individuals(len(subjects), model.sources), subjects, model.layout.names)
        table.insert(0, "onset_age", table.pop("onset_age"))
        table["visits"] = visits["subject"].value_counts()
        tables = {"individuals.tsv": table.sort_index().reset_index(), "visits.tsv": visits}

    for key in "dimension", "template/dense-mode", "deformation-parameters/number-of-sources":
        study.tags.text(key, "as the output files have it")
    for prefix in "initial-", "deformation-parameters/t0", f"{study.prefix}filename", f"{study.prefix}noise-std":
        study.tags.leave(prefix, "the estimate in the output folder takes its place")
    study.tags.leave("random-seed", "it steered the estimation only")
    tables[ACCOUNT_FILE] = announce(study.tags.account())
    summary = describe(model)
    summary |= {"converged": None, "seconds": None, "warnings": [], "imported_from": "Deformetrica"}
    with atomic_folder(folder) as scratch:
        save_model(model, scratch)
        write_shape(scratch / "template.vtk", model.template)
        write_json(scratch / "summary.json", summary | {"inputs": checksums(inputs), "versions": versions()})
        for file, table in tables.items():
            write_table(scratch / file, table)
    return model
