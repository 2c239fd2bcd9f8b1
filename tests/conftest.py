import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of other laboratories' files, which are not part of the project."""
    folder = os.environ.get("STOPFLOW_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STOPFLOW_REAL_DATA does not name the folder of measured files")
    return Path(folder)
