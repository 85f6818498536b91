"""Model folders without the cost of a calibration, and report sections drawn."""

import importlib
import io

import longshape
from longshape.io.atomic import write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.models.storage import save_model
from longshape.report.blocks import Figure


def model_folder(folder, model, data):
    """The folder of a known model, with `data` as its cohort."""
    placed = longshape.personalize(model, data, threads=1)
    save_model(model, folder)
    write_shape(folder / "template.vtk", model.template)
    write_json(folder / "summary.json", {"subjects": len(data.subjects)})
    write_table(folder / "individuals.tsv", placed.individuals)
    write_table(folder / "fitted.tsv", placed.fitted_visits())
    return folder


def drawn(module, results, **config):
    """The report's section of the structure `star`, with its figures rendered; it must be absent when switched off."""
    sections = importlib.import_module(f"longshape.report.sections.{module}").sections
    assert sections(results, {"structures": ["star"]}) == []
    (section,) = sections(results, {"structures": ["star"], **config})
    for block in section.blocks:
        if isinstance(block, Figure):
            block.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return section
