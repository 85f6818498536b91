import sys

from longshape.cohort import load_cohort
from longshape.cohort.losses import lost_scans
from longshape.cohort.problems import told
from longshape.core.errors import reported
from longshape.io.tables import write_table

with reported(snakemake.log[0]):
    cohort = load_cohort(snakemake.params.cohort, need_scans=False)
    for name, path in snakemake.output.items():
        write_table(path, getattr(cohort, name))
    for sentence in told(cohort.problems[~cohort.problems["message"].isin(lost_scans(cohort.problems))])[:10]:
        print(f"longshape: warning: {sentence}", file=sys.stderr)
    serious = cohort.problems["severity"][cohort.problems["severity"] != "note"].value_counts()
    if len(serious):
        counts = ", ".join(f"{count} {severity}" for severity, count in serious.items())
        print(
            f"longshape: warning: the cohort has problems ({counts}): see {snakemake.output.problems}", file=sys.stderr
        )
