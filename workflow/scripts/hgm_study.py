from pathlib import Path

from longshape.errors import reported
from longshape.hgm.jobs import cohort_study
from longshape.hgm.study import read_scans
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    source, subjects = Path(snakemake.input.visits), snakemake.input.subjects or None
    visits = read_result(source) if subjects else read_scans(source)
    study = cohort_study(visits, subjects and Path(subjects), snakemake.params.grouping, source)
    write_table(snakemake.output[0], study.visits[["subject", "age", "group"]])
