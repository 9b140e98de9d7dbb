"""More and fewer levels, results so far, and shards."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from cgpy import InputError, Study, StudyResult
from tests.studies import toy

pytestmark = pytest.mark.filterwarnings("error")


def run(study, folder, **options):
    """The table, and the number of rows that had to be computed."""
    left = []
    result = study.run(folder, workers=0, progress=lambda a, b: left.append(b - a), **options)
    return result.table, left[0]


def test_new_levels_reuse_every_row_and_dropped_ones_are_kept(tmp_path, expected):
    for grid, computed in [
        (toy.GRID | {"mu": [2.5], "scale": [0.5]}, 20),
        (toy.GRID | {"n": [9]}, 30),
        (dict(reversed((toy.GRID | {"n": [9], "mu": [0]}).items())), 0),
        (toy.GRID, 30),
    ]:
        table, count = run(toy.study(grid=grid), tmp_path)
        assert count == computed
        assert_frame_equal(table, toy.study(grid=grid).run(workers=0).table, check_exact=True)
        assert_frame_equal(StudyResult.from_folder(tmp_path).table, table, check_exact=True)
    assert_frame_equal(table, expected, check_exact=True)


def test_a_dropped_level_takes_its_columns_with_it(tmp_path):
    def study(names):
        return Study(lambda seed: 1, lambda x, name: {name: x}, {"name": names}, seed=0)

    run(study(["a", "b"]), tmp_path)
    assert list(run(study(["b"]), tmp_path)[0])[-2:] == ["error", "b_estimate"]


def test_a_named_level_keeps_its_meaning_even_while_it_is_out_of_the_grid(tmp_path):
    def study(levels):
        analysis = lambda x, centre: {"mu": centre(x)}  # noqa: E731
        return toy.study(analysis=analysis, grid={"mu": 0, "n": 5, "centre": levels})

    table, _ = run(study({"a": np.mean, "b": np.median}), tmp_path)
    for row in table.itertuples():
        centre = {"a": np.mean, "b": np.median}[row.centre]
        assert row.mu_estimate == centre(toy.simulate(row.seed, 0, 5))
    table, computed = run(study([{"a": np.mean}, np.max]), tmp_path)
    assert (computed, set(table["centre"])) == (10, {"a", "max"})
    with pytest.raises(InputError, match="the level 'b' of centre was"):
        run(study({"b": np.min}), tmp_path)
    with pytest.raises(InputError, match="the level 'b' of centre no longer names an object"):
        run(study(["b"]), tmp_path)
    assert run(study({"b": np.median}), tmp_path)[1] == 0

    run(study({"b": np.min}), other := tmp_path / ".other")
    with pytest.raises(InputError, match="differ in the level 'b'"):
        run(study({"a": np.mean}), tmp_path, join=other)


def test_the_results_so_far_can_be_read_during_a_run(tmp_path, expected):
    seen = []

    def look(done, total):
        result = StudyResult.from_folder(tmp_path)
        seen.append((done, len(result.table), result.unfinished))
        assert result.summary()["replicates"].sum() == 2 * done
        assert len(result.table.astype(object).merge(expected.astype(object))) == done

    toy.study().run(tmp_path, workers=0, chunk_size=10, progress=look)
    assert seen == [(done, done, 80 - done) for done in range(0, 81, 20)]


@pytest.mark.parametrize("first", [0, 1])
def test_shards_at_once_in_one_folder_give_the_whole_table(tmp_path, expected, first):
    def shard(index):
        return run(toy.study(), tmp_path / "all", shard=f"{index}/3")[1]

    with ThreadPoolExecutor(3) as pool:
        computed = list(pool.map(shard, range(first, first + 3)))
    assert sum(computed) == 80
    assert min(computed) >= 24
    assert (tmp_path / "all" / "table.csv").read_text() == expected.to_csv(index=False)


def test_shards_in_folders_of_their_own_are_joined(tmp_path, expected):
    for index in (1, 2):
        run(toy.study(replicates=7), tmp_path / "parts" / str(index), shard=(index, 2))
        assert run(toy.study(), tmp_path / "parts" / str(index), shard=(index, 2))[1] <= 16
    assert not list(tmp_path.rglob("*.csv"))
    for join in (tmp_path / "parts", [tmp_path / "parts" / "2"]):
        table, computed = run(toy.study(seed=None), tmp_path / "all", join=join)
        assert_frame_equal(table, expected, check_exact=True)
        assert computed == 0
    assert len([*tmp_path.glob("all/chunks/*")]) == len([*tmp_path.glob("parts/*/chunks/*")])
    with pytest.raises(InputError, match="holds another study: the seed was 1"):
        run(toy.study(seed=2), tmp_path / "new", join=tmp_path / "parts")
    assert not (tmp_path / "new").exists()


def test_shards_need_a_folder_and_a_seed(tmp_path):
    with pytest.raises(InputError, match="need a folder"):
        toy.study().run(shard="1/2")
    with pytest.raises(InputError, match="needs a seed"):
        toy.study(seed=None).run(tmp_path, shard="1/2")
