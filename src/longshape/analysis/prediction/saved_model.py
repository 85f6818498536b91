"""A saved model applied to a new cohort."""

import json
import logging
import shutil
from os import PathLike
from pathlib import Path

from longshape.analysis.prediction.poor_fit import THRESHOLD, flag_poor_fits
from longshape.analysis.prediction.saved_files import MODEL_FILES, PREPROCESSING
from longshape.estimation.placing import Visits, personalize
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.tables import write_table


def apply_model(
    folder: str | PathLike[str],
    visits: Visits,
    out: str | PathLike[str],
    threshold: float = THRESHOLD,
    threads: int | None = None,
    backend: str = "auto",
) -> None:
    """Write a model folder with the model of `folder` and the subjects of `visits`, flagged where it fits poorly.

    Its `summary.json` is the calibration's, with the new cohort under `applied`.
    """
    placed = personalize(folder, visits, threads=threads, backend=backend)
    table = flag_poor_fits(placed, folder, threshold)
    applied = {
        "from": str(folder),
        "subjects": len(table),
        "visits": len(placed.data.ages),
        "poor_fits": int(table["poor_fit"].sum()),
        "median_residual_ratio": table["residual_ratio"].median(),
        "data_sha256": placed.data.checksum(),
    }
    with atomic_folder(out) as scratch:
        for name in (*MODEL_FILES, *PREPROCESSING):
            shutil.copyfile(Path(folder, name), scratch / name)
        summary = json.loads((scratch / "summary.json").read_text(encoding="utf-8"))
        write_json(scratch / "summary.json", summary | {"applied": applied})
        write_table(scratch / "individuals.tsv", table)
        write_table(scratch / "fitted.tsv", placed.fitted_visits())
    if applied["poor_fits"]:
        message = "warning: the model fits %d of %d subjects poorly: see `poor_fit` in %s"
        logging.getLogger(__name__).warning(message, applied["poor_fits"], len(table), Path(out, "individuals.tsv"))
