import numpy as np
import pandas as pd
import pytest

from cgpy import InputError, read_points
from tests.readers.outcomes import points_with_notes


@pytest.mark.parametrize(
    "header",
    [
        "Plx,pmRA,e_pmRA,e_Plx",
        "B,b,e_b,e_B",
        "MAG_AUTO,psfMag_g,psfMagErr_g,MAGERR_AUTO",
        "mass (g),[Fe/H],e_[Fe/H],Mass SD",
    ],
)
def test_errors_are_offered_and_found_by_name(write, header):
    path = write(f"{header}|1.5,2.5,0.2,0.1|3.5,4.5,0.4,0.3")
    file, notes = points_with_notes(path)
    assert file.errors is None
    assert "use errors=True" in notes
    file, notes = points_with_notes(path, errors=True)
    assert (file.errors.tolist(), notes) == ([[0.1, 0.2], [0.3, 0.4]], "")


def test_a_column_without_errors_has_sd_0(write):
    file, notes = points_with_notes(write("x,y,y_err,x_var|1.5,2.5,0.2,9"), errors=True)
    assert file.errors.tolist() == [[0, 0.2]]
    assert "no errors of x" in notes


@pytest.mark.parametrize(
    ("errors", "sds"),
    [("t,s", [0.2, 0.1]), ([3, 3], [0.1, 0.1]), (",t", [0, 0.2]), (["s", ""], [0.1, 0])],
)
def test_errors_are_named_in_the_order_of_the_columns(write, errors, sds):
    file, _ = points_with_notes(write("x,y,s,t|1.5,2.5,0.1,0.2"), columns="x,y", errors=errors)
    assert file.errors.tolist() == [sds]


@pytest.mark.parametrize(
    "header",
    [
        "parallax,pmra,pmdec,parallax_error,pmra_error,pmdec_error,pmra_pmdec_corr,parallax_pmra_corr",
        "Plx,pmRA,pmDE,e_Plx,e_pmRA,e_pmDE,pmRApmDEcor,PlxpmRAcor",
    ],
)
def test_correlations_give_covariances(write, header):
    path = write(f"{header}|1.5,2.5,3.5,1,2,3,0.5,-0.25|1.5,,3.5,1,,3,,|1.5,2.5,3.5,1,2,3,,0.5")
    file, notes = points_with_notes(path, errors=True, keep_missing=True)
    assert file.errors.tolist() == [
        [[1, -0.5, 0], [-0.5, 4, 3], [0, 3, 9]],
        [[1, 0, 0], [0, 0, 0], [0, 0, 9]],
        [[1, 1, 0], [1, 4, 0], [0, 0, 9]],
    ]
    assert notes == "Took a missing correlation as 0 in 1 row: 3."
    file, _ = points_with_notes(path, columns=[3, 2], errors=True, drop_missing=True)
    assert file.errors[0].tolist() == [[9, 3], [3, 4]]
    assert points_with_notes(path, columns=[1, 3], errors=True)[0].errors.tolist() == [[1, 3]] * 3


@pytest.mark.parametrize("cell", ["", "-0.1", "inf"])
def test_a_value_without_its_error_is_missing(write, cell):
    path = write(f"x,y,e_x,e_y|1.5,2.5,0.1,0.2|3.5,4.5,0.3,{cell}")
    with pytest.raises(InputError, match=r"row 2, the error of 'y'.*drop_missing.*keep_missing"):
        read_points(path, errors=True, details=True)
    file, notes = points_with_notes(path, errors=True, keep_missing=True)
    np.testing.assert_array_equal(file.points, [[1.5, 2.5], [3.5, np.nan]])
    assert file.errors.tolist() == [[0.1, 0.2], [0.3, 0]]
    assert "1 value without an error" in notes
    assert points_with_notes(path, errors=True, drop_missing=True)[0].rows.tolist() == [1]


def test_gaia_positions_get_a_warning_of_their_unit(write):
    assert "milliarcseconds" in points_with_notes(write("ra,ra_error|1.5,0.1"), errors=True)[1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y|1.5,2", {"errors": True}, "No column is named as the error of x, y"),
        ("x,e_x,E_x|1.5,2,3", {"errors": True}, "any of e_x, E_x"),
        ("x,y,s|1.5,2,3", {"errors": "s"}, "one for each of x, y"),
        ("x,y|1.5,2", {"errors": "x", "columns": "x"}, "both a coordinate and an error"),
        ("x,y,e_x,e_y,xycor|1.5,2,1,1,1.2", {"errors": True}, "correlations in row 1"),
        ("x,e_x|1.5,2", {"errors": True, "details": False}, "needs details=True"),
    ],
)
def test_unusable_errors_are_refused(write, content, options, message):
    with pytest.raises(InputError, match=message):
        read_points(write(content), **{"details": True} | options)


def test_a_gaia_field_gives_its_sds(shared):
    path = shared / "data" / "points" / "gaia_field.csv"
    file, _ = points_with_notes(path, columns="Plx,pmRA,pmDE", errors=True, drop_missing=True)
    expected = pd.read_csv(path)[["e_Plx", "e_pmRA", "e_pmDE"]].dropna()
    np.testing.assert_allclose(file.errors, expected)
