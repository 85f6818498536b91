import pytest

from longshape.timeline.model import fit_timeline
from longshape.timeline.synthetic import synthetic_cohort


@pytest.fixture(scope="session")
def training():
    return synthetic_cohort(120, 1)


@pytest.fixture(scope="session")
def timeline(training):
    return fit_timeline(training.data())
