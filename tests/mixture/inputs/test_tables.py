"""Other libraries' tables are points as a pandas DataFrame is."""

import datetime

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import QTable, Table

from cgpy import InputError, fit_mixture
from cgpy.mixture.inputs.new_points import new_points
from cgpy.mixture.inputs.points import checked_table, split_batch
from cgpy.mixture.inputs.tables import read_cells


def records(columns):
    return Table(columns).as_array()


def quantities(columns):
    table = Table(columns)
    table["x"].unit = units.mas
    return QTable(table)


def fits_records(columns):
    return fits.BinTableHDU(Table(columns)).data


KINDS = [Table, quantities, records, fits_records, pl.DataFrame, pa.table]
COLUMNS = {"x": [1.5, 2.5, 3.5], "y": [4, 5, 6]}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_gives_its_names_and_its_columns_are_found_by_them(kind):
    table = checked_table(kind(COLUMNS))
    assert (table.columns, table.values.tolist()) == (("x", "y"), [[1.5, 4], [2.5, 5], [3.5, 6]])
    wider = kind({"name": list("abc"), **COLUMNS})
    assert new_points(wider, 2, ("y", "x")).values.tolist() == table.values[:, ::-1].tolist()
    assert split_batch([wider, wider])[1]
    with pytest.raises(InputError, match="column 'name' is"):
        checked_table(wider)


@pytest.mark.parametrize("kind", [Table, quantities, records])
def test_a_row_is_one_point_and_a_masked_cell_is_nan(kind):
    assert new_points(kind(COLUMNS)[1], 2, ("y", "x")).values.tolist() == [[5, 2.5]]
    table = kind({"x": np.ma.array([1.5, 2], mask=[0, 1]), "y": np.ma.array([3, 4], mask=[1, 0])})
    np.testing.assert_array_equal(read_cells(table).values, [[1.5, np.nan], [np.nan, 4]])


@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table])
def test_a_null_is_nan_and_a_date_is_no_number(kind):
    table = kind({"x": [1.5, None], "y": [None, 4]})
    np.testing.assert_array_equal(read_cells(table).values, [[1.5, np.nan], [np.nan, 4]])
    with pytest.raises(InputError, match="'day' must be real numbers"):
        read_cells(kind({"x": [1.5], "day": [datetime.date(2020, 1, 1)]}))


def test_what_is_no_plain_table_says_why():
    with pytest.raises(InputError, match="collect"):
        read_cells(pl.LazyFrame(COLUMNS))
    with pytest.raises(InputError, match="'v' has several values"):
        read_cells(Table({"v": np.eye(2)}))


@pytest.mark.slow
def test_a_fit_and_its_answers_are_those_of_the_plain_array():
    points = np.random.default_rng(0).normal(size=(30, 2))
    columns = {"x": points[:, 0], "y": points[:, 1]}
    plain = fit_mixture(points, seed=0)
    for kind in KINDS:
        fit = fit_mixture(kind(columns), seed=0)
        assert fit.columns == ("x", "y")
        np.testing.assert_array_equal(fit.outlier_probability, plain.outlier_probability)
        turned = kind({"y": columns["y"], "x": columns["x"]})
        np.testing.assert_array_equal(fit.assign(turned), plain.assign(points))
        np.testing.assert_allclose(fit.density(turned), plain.density(points))
