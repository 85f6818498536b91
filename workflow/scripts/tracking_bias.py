from pathlib import Path

from longshape.core.errors import reported
from longshape.io.tables import read_result
from longshape.tracking.bias import write_tests

with reported(snakemake.log[0]):
    write_tests(read_result(snakemake.input.visits), Path(snakemake.output.bias).parent)
