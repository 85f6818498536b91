from pathlib import Path

from longshape.demo.write import write_cohort
from longshape.errors import reported

with reported(snakemake.log[0]):
    write_cohort(snakemake.params.demo, Path(snakemake.output.table).parent)
