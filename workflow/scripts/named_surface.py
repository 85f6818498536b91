import json
from pathlib import Path

from longshape.analysis.surfaces.files import write_surface_folder
from longshape.core.errors import reported
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    atlas = json.loads(snakemake.params.atlas)
    write_surface_folder(Path(snakemake.input.measures), atlas, Path(snakemake.output.folder))
