import pytest


@pytest.fixture
def write(tmp_path):
    """Write a file from bytes, or from text in which "|" ends a line."""

    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(
            content.replace("|", "\n").encode() if isinstance(content, str) else content
        )
        return path

    return write
