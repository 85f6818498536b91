"""Held-out forecasts on OASIS-2, from MMSE, CDR and the diagnosis, without and with the outline of the ventricles.

    python benchmarks/timeline_oasis.py VISITS $LONGSHAPE_TEST_DATA/oasis2/oasis_longitudinal.csv

VISITS is a visits table of the outlines, with OASIS-2's subject IDs. A held-out subject shows its first visit alone.
"""

import sys

import pandas as pd

from longshape.analysis.prediction.timeline_validation import validate_timeline
from longshape.timeline.data import timeline_data

visits, study = sys.argv[1:]
for structures in {}, {"ventricles": visits}:
    data = timeline_data(study, scores=["MMSE", "CDR"], structures=structures)
    tables = validate_timeline(data, folds=3, history=0, horizons=[2])
    print(*data.notes, tables["errors"].round(2).to_string(), tables.get("auc", pd.DataFrame()).round(2), sep="\n")
