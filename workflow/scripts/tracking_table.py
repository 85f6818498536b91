import json
from pathlib import Path

import pandas as pd

from longshape.core.errors import reported
from longshape.io.tables import write_table
from longshape.tracking.tables import tracking_table

with reported(snakemake.log[0]):
    visits = pd.DataFrame(json.loads(snakemake.params.visits))
    write_table(snakemake.output[0], tracking_table(visits, Path(snakemake.output[0]).parent))
