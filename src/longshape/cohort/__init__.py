"""From a study's tables and folders to tidy visits."""

from longshape.cohort.load import Cohort, input_files, load_cohort

__all__ = ["Cohort", "input_files", "load_cohort"]
