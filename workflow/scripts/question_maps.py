import json
from pathlib import Path

from longshape.analysis.questions.maps import Choices, write_question_maps
from longshape.core.errors import reported
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(1):
    out, mapping = Path(snakemake.output.folder), json.loads(snakemake.params.mapping)
    structures, question = mapping.pop("structures"), json.loads(snakemake.params.question)
    write_question_maps(out.parents[2], question, structures, Choices(**mapping), out, snakemake.threads)
