"""What a cohort needs for a timeline. The workflow plans with this, so it imports little."""

import pandas as pd

from longshape.core.errors import InputError
from longshape.stats.series import SAME_DAY, follow_up

FILE = "timeline.npz"
FEWEST_FOLLOWED = 20
FEWEST_ILL = 5
BRIEF = 0.05  # of the usual follow-up; visits closer than this are as good as one


class NoTimelineError(InputError):
    """The cohort cannot carry a timeline: it is too small, or shows no disease."""


def require_follow_up(visits: pd.DataFrame, records: pd.DataFrame) -> None:
    """Raise `NoTimelineError` if these visits (`subject`, `age`) and diagnoses rule a timeline out."""
    spans = follow_up(visits)
    if (followed := (spans > BRIEF * spans[spans > SAME_DAY].median()).sum()) < FEWEST_FOLLOWED:
        problem = f"A timeline needs {FEWEST_FOLLOWED} subjects who were seen more than once, and there are {followed}"
        raise NoTimelineError(problem, "Add subjects, or place these on a saved timeline")
    diagnosed = records.loc[records["diagnosis"] != "", "subject"].nunique()
    if diagnosed > 0.8 * len(spans) and (ill := ill_subjects(records)) < FEWEST_ILL:
        problem = f"There is no sign of disease: {ill} subjects ever have MCI or dementia, and {FEWEST_ILL} are needed"
        raise NoTimelineError(problem, "Add patients, or place these subjects on a saved timeline")


def ill_subjects(records: pd.DataFrame) -> int:
    return records.loc[records["diagnosis"].isin(["MCI", "dementia"]), "subject"].nunique()
