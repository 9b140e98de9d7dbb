import io

import pytest


@pytest.fixture
def figure():
    return pytest.importorskip("matplotlib.figure").Figure()


@pytest.fixture
def ax(figure):
    return figure.subplots()


@pytest.fixture
def written(figure):
    """The figure as SVG, in which plain text appears as it is and mathematics does not."""

    def write():
        with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
            figure.savefig(text := io.StringIO(), format="svg")
        return text.getvalue()

    return write
