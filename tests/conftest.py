import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("longshape", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("longshape")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def real_data():
    """The folder of public test data, which is not part of the repository."""
    folder = Path(os.environ.get("LONGSHAPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no test data: set LONGSHAPE_TEST_DATA")
    return folder
