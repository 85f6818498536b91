import json
from pathlib import Path

from longshape.analysis.cofactor_design import Choices
from longshape.analysis.maps import write_maps
from longshape.errors import reported
from longshape.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    model, measures, subjects = (Path(snakemake.input[name]) for name in ("model", "measures", "subjects"))
    choices = Choices.of(json.loads(snakemake.params.statistics))
    write_maps(model, measures, subjects, choices, Path(snakemake.output.folder))
