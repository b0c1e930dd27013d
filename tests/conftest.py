import pytest

from benchmarks import data as public_data


@pytest.fixture
def data():
    """The loaders of the public data sets."""
    if not public_data.FOLDER.is_dir():
        pytest.skip("the public data sets are missing: set ADAPTIVETEST_DATA (see docs/data.md)")
    return public_data
