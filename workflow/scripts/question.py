import json
from pathlib import Path

from longshape.analysis.questions.files import answer_in_run
from longshape.core.errors import reported

with reported(snakemake.log[0]):
    folder, settings = Path(snakemake.output.record).parent, json.loads(snakemake.params.settings)
    structures = [Path(path).parent.name for path in snakemake.input.visits]
    answer_in_run(folder.parents[1], settings, structures, snakemake.threads).save(folder)
