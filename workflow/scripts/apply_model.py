from pathlib import Path

from longshape.analysis.prediction.saved_model import apply_model
from longshape.core.errors import reported
from longshape.core.progress import show_progress

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    folder, threshold = Path(snakemake.input.saved[0]).parent, snakemake.params.threshold
    apply_model(
        folder, snakemake.input.visits, snakemake.output.model, threshold, snakemake.threads, snakemake.params.backend
    )
