import json
from pathlib import Path

from longshape.analysis.statistics.design import Choices
from longshape.analysis.statistics.maps import write_maps
from longshape.core.errors import reported
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    model, measures, subjects = (Path(snakemake.input[name]) for name in ("model", "measures", "subjects"))
    choices = Choices.of(json.loads(snakemake.params.statistics))
    write_maps(model, measures, subjects, choices, Path(snakemake.output.folder), Path(snakemake.input.surface))
