import pytest
from reporting import MARKUP, write_results
from synthetic import blob_model

from longshape.report.page import write_report


@pytest.fixture(scope="session")
def reported_results(tmp_path_factory):
    """A results folder of synthetic meshes, with its report."""
    folder = tmp_path_factory.mktemp("results")
    write_report(folder, write_results(folder, blob_model(), 0.05, report={"subject_series": [MARKUP]}))
    return folder
