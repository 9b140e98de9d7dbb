import io
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from cgpy import InputError, read_points
from tests.readers.outcomes import points_with_notes

IDS = [5853498713190525696, 5853498713190525697, 5853498713190525698]
VIZIER = (
    "#RESOURCE=yCat_1|#Name: x|Source;RA;e_RA;Plx|   ;deg;mas;mas|---;---;--;---|"
    "  07; +1.5;3.6; 2.5|  08; -2.5;7.2;    ||"
)


@pytest.fixture
def stars():
    parallax = MaskedColumn([1.25, 7, 3.5], mask=[0, 1, 0], unit="mas")
    visits = MaskedColumn([4, 9, 7], mask=[0, 0, 1])
    table = Table({"source_id": IDS, "ra": [10.5, 11, 12.125], "plx": parallax, "visits": visits})
    table["ra"].unit = "deg"
    table["ra_error"] = MaskedColumn([3.6, 7.2, 36], unit="mas")
    return table


@pytest.mark.parametrize(
    ("format", "options"),
    [
        ("fits", {}),
        ("votable", {}),
        ("votable", {"tabledata_format": "binary2"}),
        ("ascii.ecsv", {}),
        ("ascii.mrt", {}),
        ("ascii.ipac", {}),
    ],
)
def test_masks_identifiers_and_units_survive(tmp_path, stars, format, options):
    stars.write(path := tmp_path / "stars", format=format, **options)
    file, notes = points_with_notes(path, keep_missing=True, errors=True)
    expected = [[10.5, 1.25, 4], [11, np.nan, 9], [12.125, 3.5, np.nan]]
    np.testing.assert_array_equal(file.points, expected)
    assert file.identifiers == list(map(str, IDS))
    np.testing.assert_allclose(file.errors[:, 0], [1e-6, 2e-6, 1e-5])
    assert "Converted 'ra_error' from mas to deg" in notes
    with pytest.raises(InputError, match=r"Row 2, column 'plx', is blank.*keep_missing"):
        points_with_notes(path)


def test_an_error_in_another_kind_of_unit_is_refused(tmp_path, stars):
    stars["ra_error"].unit = "s"
    stars.write(path := tmp_path / "stars.fits")
    with pytest.raises(InputError, match="cannot be the error of 'ra'"):
        points_with_notes(path, keep_missing=True, errors=True)


def test_one_of_several_tables_is_chosen_and_an_image_is_none(tmp_path):
    tables = [fits.BinTableHDU(Table({"x": [x]}), name=f"T{x}") for x in (1.5, 2.5)]
    fits.HDUList([fits.PrimaryHDU(np.eye(2)), *tables]).writeto(path := tmp_path / "two.fits")
    file, notes = points_with_notes(path)
    assert (file.points.tolist(), "T1.5, T2.5; see sheet=" in notes) == ([[1.5]], True)
    assert (
        read_points(path, sheet="t2.5").tolist() == read_points(path, sheet=2).tolist() == [[2.5]]
    )
    fits.PrimaryHDU(np.eye(2)).writeto(path, overwrite=True)
    with pytest.raises(InputError, match="without a table"):
        read_points(path)


def test_a_votable_is_never_followed_to_another_file(tmp_path, write):
    Table({"x": [1.5]}).write(other := tmp_path / "other.fits")
    data = f'<DATA><FITS extnum="1"><STREAM href="{other.as_uri()}"/></FITS></DATA>'
    table = f'<TABLE><FIELD name="x" datatype="double"/>{data}</TABLE>'
    with pytest.raises(InputError, match="data elsewhere"):
        read_points(write(f"<VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>"))


@pytest.mark.parametrize("delimiter", ";\t|")
@pytest.mark.parametrize("more", ["", "#Table|a;b|m;m|--;--|1;2|"])
def test_vizier_gives_its_first_table(write, delimiter, more):
    path = write((VIZIER + more).replace("|", "\n").replace(";", delimiter).encode())
    file, notes = points_with_notes(path, keep_missing=True, errors=True, ignore="Source")
    np.testing.assert_array_equal(file.points, [[1.5, 2.5], [-2.5, np.nan]])
    np.testing.assert_allclose(file.errors, [[1e-6, 0], [2e-6, 0]])
    assert ("several tables" in notes) == bool(more)


def test_any_number_of_comments_may_stand_above_a_table(write):
    file, _ = points_with_notes(write("# a, remark|" * 3000 + "x;y|1.5;2|3.5;4"))
    assert (file.columns, file.points.tolist()) == (["x", "y"], [[1.5, 2], [3.5, 4]])


def test_without_astropy_the_error_says_how_to_install_it(write, stars, monkeypatch):
    stars.write(content := io.BytesIO(), format="fits")
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(ImportError, match=r"'astropy' extra.*install.* astropy"):
        read_points(write(content.getvalue()))


def test_a_null_in_a_fits_table_of_text_is_not_0_and_a_float32_can_be_a_sentinel(tmp_path):
    visits = fits.Column("visits", "I3", null="77", array=[4, 77, 0], ascii=True)
    fits.TableHDU.from_columns([visits]).writeto(path := tmp_path / "text.fits")
    assert points_with_notes(path, drop_missing=True)[0].points.tolist() == [[4], [0]]
    Table({"V": np.float32([12.5, 99.999, 14, 13])}).write(path, overwrite=True)
    assert points_with_notes(path, drop_missing=True)[0].rows.tolist() == [1, 3, 4]
