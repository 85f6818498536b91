from pathlib import Path

from longshape.core.errors import reported
from longshape.demo.write import write_cohort

with reported(snakemake.log[0]):
    write_cohort(snakemake.params.demo, Path(snakemake.output.table).parent, snakemake.threads)
