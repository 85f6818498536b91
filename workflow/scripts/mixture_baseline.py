from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.estimation.mixtures.baseline import baseline_clusters
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    data, settings = (
        Dataset.load(snakemake.input.visits),
        Settings(threads=snakemake.threads, **snakemake.params.settings),
    )
    write_table(snakemake.output.table, baseline_clusters(data, settings, snakemake.params.counts))
