from pathlib import Path

from longshape.core.errors import reported
from longshape.hgm.study import read_scans
from longshape.io.tables import read_result, write_table
from longshape.pipeline.hgm_plan import cohort_study

with reported(snakemake.log[0]):
    source, subjects = Path(snakemake.input.visits), snakemake.input.subjects or None
    visits = read_result(source) if subjects else read_scans(source)
    study = cohort_study(visits, subjects and Path(subjects), snakemake.params.grouping, source)
    write_table(snakemake.output[0], study.visits[["subject", "age", "group"]])
