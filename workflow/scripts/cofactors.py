import json
from pathlib import Path

from longshape.analysis.statistics.cofactors import write_cofactor_tests
from longshape.analysis.statistics.design import Choices
from longshape.core.errors import reported
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    individuals = Path(snakemake.input.model, "individuals.tsv")
    choices = Choices.of(json.loads(snakemake.params.statistics))
    outputs = (snakemake.output[name] for name in ("table", "record", "by_group"))
    write_cofactor_tests(individuals, snakemake.input.subjects, choices, *outputs)
