import pytest

from tests.studies import toy


@pytest.fixture(scope="session")
def expected():
    """The toy study's table, from one worker and one data set at a time."""
    return toy.study().run(workers=0, chunk_size=1).table
