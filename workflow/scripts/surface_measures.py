from pathlib import Path

from longshape.analysis.surfaces.files import read_alignment
from longshape.analysis.surfaces.measures import carried_template, measure
from longshape.analysis.surfaces.vertices import VertexMeasures
from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.io.tables import read_result
from longshape.models.dataset import Dataset
from longshape.models.storage import load_model

with reported(snakemake.log[0]), Workers(snakemake.threads):
    individuals = read_result(Path(snakemake.input.model, "individuals.tsv"))
    fitted = read_result(Path(snakemake.input.model, "fitted.tsv"))
    weights = fitted["weight"].to_numpy() if "weight" in fitted else None
    model, vertices = load_model(snakemake.input.model), VertexMeasures.load(snakemake.input.vertices)
    template = carried_template(model, vertices.surface, *read_alignment(Path(snakemake.input.visits).parent))
    measures = measure(
        model, individuals, Dataset.load(snakemake.input.visits), vertices.displacement, template, weights
    )
    measures.save(snakemake.output.measures)
