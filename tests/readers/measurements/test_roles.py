"""Columns that are no measurements are left out with a note, and their look-alikes are kept."""

import numpy as np
import pandas as pd
import pytest

from cgpy import InputError, read_points
from tests.readers.outcomes import points_with_notes

N = 30
RNG = np.random.default_rng(0)
X, Y, OTHER = RNG.normal(10, 2, (3, N)).round(2)
SHUFFLED = RNG.permutation(N)


def beside_measurements(write, **columns):
    return write(pd.DataFrame({**columns, "x": X, "y": Y}).to_csv(index=False))


@pytest.mark.parametrize(
    ("name", "values", "role"),
    [
        ("bird", 501 + np.arange(N), "an identifier"),
        ("Patient", 7 * SHUFFLED, "an identifier"),
        ("objid", 10**6 + 13 * SHUFFLED, "an identifier"),
        ("GaiaDR3", 2**62 + 2**20 * SHUFFLED, "an identifier"),
        ("Survey year", 1850 + SHUFFLED, "a year"),
        ("Jahr", 1990 + np.arange(N), "a year"),
        ("season", 2019 + SHUFFLED % 3, "a year"),
        ("ref_epoch", np.full(N, 2015.5), "a year"),
        ("month", 1 + SHUFFLED % 12, "a date"),
        ("Postal code", 1000 + 10 * (SHUFFLED % 9), "a coded category"),
        ("smoker", SHUFFLED % 2, "a coded category"),
        ("diet", 1 + SHUFFLED % 4, "a coded category"),
        ("Time (s)", np.sort(OTHER), "a clock"),
        ("timestamp", 1.7e9 + 60 * SHUFFLED, "a clock"),
        *((name, OTHER, "an error") for name in ("e_x", "XERR", "sigma_y", "y standard error")),
        *((name, OTHER, "an error") for name in ("x_over_error", "y_ivar", "xerr2", "x sd (mm)")),
        *((name, OTHER / 20, "a correlation") for name in ("x_y_corr", "yxcor", "rho_xy")),
    ],
)
def test_a_column_is_left_out_with_its_role_and_can_be_chosen(write, name, values, role):
    path = beside_measurements(write, **{name: values})
    file, notes = points_with_notes(path)
    assert file.columns == ["x", "y"]
    assert f"{name} ({role}). Choose others with columns=NAMES" in notes
    assert read_points(path, columns=[name])[:, 0].tolist() == values.astype(float).tolist()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age_year", 20 + SHUFFLED),
        ("reaction_time", OTHER),
        ("steps_per_day", 1 + SHUFFLED),
        ("n_eggs", SHUFFLED % 4),
        ("cells_per_sample", 100 + SHUFFLED),
        ("lipid", 150 + SHUFFLED),
        ("mass_g", 1800 + 15 * SHUFFLED),
        *((name, OTHER) for name in ("x_corr", "Se", "e", "sigma", "z_error", "E(x)", "x_1")),
    ],
)
def test_a_measurement_with_a_like_name_is_used(write, name, values):
    file, notes = points_with_notes(beside_measurements(write, **{name: values}))
    assert (file.columns, notes) == ([name, "x", "y"], "")


def test_roles_are_judged_with_the_decimal_mark_of_the_file(write):
    rows = [f"1.{row:03};{row},5;{row},5 mm" for row in range(1, 12)]
    file, notes = points_with_notes(write("|".join(["bird;x;wing", *rows])))
    assert file.columns == ["x"]
    assert "bird (an identifier), wing (numbers with units" in notes


def test_small_counts_among_counts_are_used(write):
    counts = RNG.poisson([0.5, 9, 30], (N, 3))
    path = write(pd.DataFrame(counts, columns=list("abc")).to_csv(index=False))
    assert read_points(path).tolist() == counts.tolist()


def test_identifiers_keep_their_text_and_follow_their_rows(write):
    ids = ["5853498713190525696", "5853498713190525697", "0053498713190525698"]
    rows = [f"9,DR3 {id},{id},{x}" for id, x in zip(ids, ["1.5", "", "2.5"], strict=True)]
    path = write("|".join(["solution_id,designation,source_id,x", *rows]))
    file, _ = points_with_notes(path, drop_missing=True)
    assert (file.identifier_name, file.identifiers) == ("source_id", ids[::2])
    assert points_with_notes(path, columns="x", drop_missing=True)[0].identifiers == ids[::2]
    file, _ = points_with_notes(path, ignore="source_id", drop_missing=True)
    assert file.identifier_name == "designation"


def test_text_that_repeats_identifies_nothing(write):
    file, _ = points_with_notes(write("name,x|a,1.5|a,2.5|b,3.5"))
    assert (file.identifier_name, file.identifiers) == (None, None)


def test_ignored_columns_go_without_a_note(write):
    path = beside_measurements(write, z=OTHER)
    file, notes = points_with_notes(path, ignore="z,3")
    assert (file.columns, notes) == (["x"], "")
    with pytest.raises(InputError, match="No column is left"):
        read_points(path, ignore=[1, 2, 3])
    with pytest.raises(InputError, match="ignored cannot be"):
        read_points(path, columns="x", ignore="x")


def test_penguins_have_four_measurements(shared):
    file, _ = points_with_notes(shared / "data" / "points" / "penguins.csv", keep_missing=True)
    assert file.columns == ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
    assert len(file.points) == 342
