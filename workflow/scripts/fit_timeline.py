import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.timeline.model import load_timeline
from longshape.timeline.outputs import reason_written, run_data, write_timeline

settings, folder = json.loads(snakemake.params.settings), Path(snakemake.output.folder)
with reported(snakemake.log[0]), Workers(1), reason_written(folder):
    saved = load_timeline(settings["saved"]) if "saved" in settings else None
    choices = {key: settings[key] for key in ("horizons", "subtypes", "meshes", "seed")}
    write_timeline(run_data(folder.parent, settings), folder, saved=saved, **choices)
