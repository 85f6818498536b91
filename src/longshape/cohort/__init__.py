"""From a study's tables and folders to tidy visits."""

from longshape.cohort.load import Cohort, load_cohort
from longshape.cohort.sources import input_files

__all__ = ["Cohort", "input_files", "load_cohort"]
