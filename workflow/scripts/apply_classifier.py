from pathlib import Path

from longshape.analysis.prediction.saved_classifier import classify
from longshape.core.errors import reported
from longshape.io.tables import write_table

with reported(snakemake.log[0]):
    folder, threshold = Path(snakemake.input.saved).parent, snakemake.params.threshold
    table = classify(folder, snakemake.input.visits, threshold, snakemake.threads, snakemake.params.backend)
    write_table(snakemake.output.table, table)
