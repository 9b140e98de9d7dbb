import numpy as np
import pytest

from cgpy import InputError, read_points
from tests.readers.outcomes import points_with_notes

VALUES = [12.5, 14.25, 13.75, 18.5, 16.5]


def with_x(write, values):
    return write("|".join(["x,y", *(f"{x},{row + 0.5}" for row, x in enumerate(values))]))


@pytest.mark.parametrize(
    "odd", [[-999], [-9999.0], [99.999], [-99.9], [1e20], [-32768], [99, 99], [-9, -9, 9999]]
)
def test_a_sentinel_is_a_missing_value_unless_the_caller_says(write, odd):
    path = with_x(write, VALUES + odd)
    with pytest.raises(InputError, match=r"Row 6, column 'x'.*drop_missing.*keep_missing"):
        points_with_notes(path)
    file, notes = points_with_notes(path, keep_missing=True)
    np.testing.assert_array_equal(file.points[:, 0], VALUES + [np.nan] * len(odd))
    assert f"Took {odd[0]:g} as missing" in notes
    assert points_with_notes(path, drop_missing=True)[0].points[:, 0].tolist() == VALUES
    assert read_points(path, sentinels=False)[:, 0].tolist() == VALUES + odd


@pytest.mark.parametrize(
    "values",
    [[60, 99, 99, 85, 97], [-999, -1200, 40, 800], [*VALUES, -998, 1000, 1e9], [0, 99, 0, 99]],
)
def test_nines_among_their_like_are_values(write, values):
    file, notes = points_with_notes(with_x(write, values))
    assert (file.points[:, 0].tolist(), notes) == (values, "")


def test_one_short_sentinel_may_be_an_outlier(write):
    path = with_x(write, [*VALUES, 999])
    file, notes = points_with_notes(path)
    assert file.points[-1, 0] == 999
    assert "sentinels=[999]" in notes
    assert len(points_with_notes(path, sentinels=[999], drop_missing=True)[0].points) == 5


@pytest.mark.parametrize("sentinels", ["-999", -999, ["a"], None])
def test_sentinels_are_a_list_of_numbers(write, sentinels):
    with pytest.raises(InputError, match="sentinels must be"):
        read_points(with_x(write, VALUES), sentinels=sentinels)
