import json
from pathlib import Path

import pandas as pd

from longshape.core.errors import reported
from longshape.io.atomic import write_text
from longshape.io.tables import read_result, write_table
from longshape.preprocess.quality import assess
from longshape.preprocess.quality_page import quality_page
from longshape.preprocess.reference import read_reference
from longshape.preprocess.rigid import centre_and_radius
from longshape.tracking.names import MEANINGS
from longshape.tracking.tables import with_tracking

with reported(snakemake.log[0]):
    folder, reference = Path(snakemake.output.table).parent, read_reference(snakemake.input.reference)
    visits = pd.DataFrame(json.loads(snakemake.params.visits))
    table = assess(visits, folder, centre_and_radius(reference)[1], json.loads(snakemake.params.quality))
    meanings = MEANINGS if snakemake.input.tracking else {}
    for tracking in snakemake.input.tracking:
        table = with_tracking(table, read_result(tracking))
    write_table(snakemake.output.table, table)
    write_text(snakemake.output.page, quality_page(table, folder, reference, snakemake.params.synthetic, meanings))
