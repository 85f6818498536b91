from pathlib import Path

from longshape.analysis.statistics.study import study_tests
from longshape.core.errors import reported
from longshape.io.tables import write_table

with reported(snakemake.log[0]):
    out = Path(snakemake.output.table)
    write_table(out, study_tests(out.parent, snakemake.params.structures, snakemake.params.maps))
