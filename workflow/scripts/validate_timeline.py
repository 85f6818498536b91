import json
from pathlib import Path

from longshape.analysis.prediction.timeline_validation import validate_timeline, write_validation
from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.timeline.outputs import reason_written, run_data

settings, folder = json.loads(snakemake.params.settings), Path(snakemake.output.folder)
choices = json.loads(snakemake.params.validation) | {key: settings[key] for key in ("horizons", "seed")}
with reported(snakemake.log[0]), Workers(1), reason_written(folder):
    write_validation(validate_timeline(run_data(folder.parent, settings), **choices), folder, choices["folds"])
