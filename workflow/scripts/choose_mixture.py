from pathlib import Path

import pandas as pd

from longshape.analysis.clusters.selection import choose, known_groups
from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.io.tables import read_result
from longshape.io.visits import read_subject_column

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    path, subject, column = snakemake.input.subjects, snakemake.params.subject, snakemake.params.compare
    if subject is None:  # a structure, not a score
        subjects = read_result(path)
    else:
        subjects = read_subject_column(path, subject, column) if column else pd.DataFrame()
    baseline = next(map(read_result, snakemake.input.baseline), None)
    fits = [Path(folder) for folder in snakemake.input.fits]
    visits = next(map(read_result, snakemake.input.visits), None)
    scanners = None if visits is None else visits[["subject", *snakemake.params.scanners]]
    choose(fits, known_groups(subjects, column), baseline, Path(snakemake.output.bic).parent, scanners)
