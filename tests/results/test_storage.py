"""What a saved result can hold, and what happens to a file that is not as it was written."""

import io
import json
import os
import sys
import zipfile
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import constraints, transforms

import cgpy
from cgpy import DataWarning, InputError
from cgpy.results.storage import archive
from cgpy.results.storage.encoding import Saveable
from tests.results.made_up import species_fit

pytestmark = pytest.mark.filterwarnings("error::cgpy.DataWarning")


@dataclass(frozen=True)
class Holder(Saveable):
    value: Any
    kernel: Any = None


class Crowded(cgpy.PitmanYor):
    """A user's family."""


class Steep(dist.Exponential):
    """A user's hyperprior."""


@pytest.fixture
def path(tmp_path):
    species_fit().save(tmp_path / "fit.cgpy")
    return tmp_path / "fit.cgpy"


def again(value, path):
    Holder(value).save(path)
    return cgpy.load(path).value


def rewrite(path, change=lambda header: None, **replaced):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(header := json.loads(members["result.json"]))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"result.json": json.dumps(header)} | replaced).items():
            archive.writestr(name, content)


def fields(header):
    return header["result"]["fields"]


@pytest.mark.parametrize(
    "value",
    [
        (None, True, 2**80, 0.1, -np.inf, np.nan, "東\0\ud800", [()]),
        {"kind": "array", (1, 2): {3: None}},
        (np.float64(0.1), np.float32(2), np.uint8(7), np.True_, np.str_("a"), np.array(1.5)),
        (np.zeros((0, 3)), np.arange(6, dtype=np.uint16).reshape(2, 3).T, np.array(["a", "bc"])),
        np.array([["ok", None], [(1, 2), 3.5]], object),
    ],
)
def test_plain_data_keep_their_values_and_types(value, path):
    assert repr(again(value, path)) == repr(value)


def test_every_exported_family_is_found_again(path):
    named = [getattr(cgpy.priors, name) for name in cgpy.priors.__all__]
    families = [x for x in named if isinstance(x, type) and cgpy.GibbsFamily in x.__mro__[1:]]
    required = {"FiniteDirichlet": {"species": 5}}
    priors = [cgpy.Contaminated(x(**required.get(x.__name__, {})), 0.5) for x in families]
    assert len(priors) >= 2
    assert again(priors, path) == priors


LAWS = {
    "simple": lambda: [dist.Gamma(2, 0.02), dist.Beta(2.0, 3.0), dist.HalfCauchy(5.0), Steep(2.0)],
    "derived": lambda: [dist.Chi2(3.0), dist.BetaProportion(0.3, 7.0), dist.LogUniform(0.1, 9.0)],
    "truncated": lambda: [dist.TruncatedNormal(1, 2, low=0.0), dist.TruncatedCauchy(low=0, high=1)],
    "wrapped": lambda: [dist.FoldedDistribution(dist.StudentT(3.0)), dist.Normal().mask(False)],
    "improper": lambda: [
        dist.ImproperUniform(support, (), ())
        for support in (constraints.positive, constraints.interval(0.1, 2.0))
    ],
    "transformed": lambda: [
        dist.TransformedDistribution(dist.Normal(), chain)
        for chain in (
            [transforms.AffineTransform(1.0, 2.0), transforms.SigmoidTransform()],
            transforms.ComposeTransform([transforms.ExpTransform(), transforms.ExpTransform().inv]),
        )
    ],
    "mixed": lambda: [
        dist.Mixture(dist.Categorical(np.array([0.3, 0.7])), parts)
        for parts in ([dist.Gamma(2.0), dist.HalfNormal()], dist.Gamma(np.array([2.0, 5.0])))
    ],
    "vector": lambda: [
        dist.Uniform().expand([2]).to_event(1),
        dist.MultivariateNormal(0.0, np.eye(2)),
    ],
}


@pytest.mark.parametrize("kind", LAWS)
def test_numpyro_distributions_are_made_again(kind, path, monkeypatch):
    # Each check of an argument would compile.
    monkeypatch.setattr(dist.Distribution, "_validate_args", False)
    laws = LAWS[kind]()
    (old, old_structure), (new, new_structure) = map(jax.tree.flatten, (laws, again(laws, path)))
    assert new_structure == old_structure
    for a, b in zip(old, new, strict=True):
        # BetaProportion works its mean out again, in float32.
        np.testing.assert_allclose(a, b, rtol=4 * np.finfo(np.float32).eps)


def test_a_users_family_answers_as_it_did(path):
    fit = species_fit(cgpy.Contaminated(Crowded(theta=Steep(0.1))))
    fit.save(path)
    loaded = cgpy.load(path)
    assert loaded.prior == fit.prior
    assert loaded.coverage() == fit.coverage()
    assert not loaded.sample.species.flags.writeable


def test_a_family_that_is_not_defined_leaves_a_readable_result(path):
    fit = species_fit(cgpy.Contaminated(Crowded()))
    fit.save(path)
    rewrite(path, lambda h: fields(h)["prior"]["fields"]["family"].update({"class": "Absent"}))
    with pytest.warns(DataWarning, match="'Absent' is not defined in this program"):
        loaded = cgpy.load(path)
    assert loaded.summary().equals(fit.summary())
    assert "<unavailable Absent>" in str(loaded)
    with pytest.raises(InputError, match="define or import its class"):
        loaded.predict(10)


def test_what_cannot_be_saved_is_named_and_the_rest_is_kept(path):
    with pytest.warns(DataWarning, match="without its set"):
        Holder((1, {2})).save(path)
    with pytest.warns(DataWarning, match="could not be saved"):
        number, lost = cgpy.load(path).value
    assert number == 1
    with pytest.raises(InputError, match="could not be saved"):
        lost.pop()


def test_a_kernel_comes_from_the_caller_and_never_from_the_file(path):
    Holder(1, kernel=again).save(path)
    with pytest.warns(DataWarning, match=r"'again' is a function.*kernel="):
        loaded = cgpy.load(path)
    with pytest.raises(InputError, match="kernel="):
        loaded.kernel()
    loaded.save(path)
    assert cgpy.load(path, kernel=again).kernel is again
    for kernel in ("full", dist.Normal):
        Holder(1, kernel).save(path)
        assert cgpy.load(path, kernel=again).kernel == kernel


@pytest.mark.parametrize(
    "node",
    [
        {"kind": "record", "module": "colorsys", "class": "rgb_to_hls", "fields": {}},
        {"kind": "record", "module": "fractions", "class": "Fraction", "fields": {}},
        {"kind": "record", "class": "fit_species", "fields": {}},
        {"kind": "record", "class": "Hyperparameters", "fields": {}},
        {"kind": "numpyro", "module": "builtins", "class": "dict", "arguments": {}},
        {"kind": "numpyro", "module": __name__, "class": "Crowded", "arguments": {}},
        {"kind": "numpyro", "class": "distributions.kl_divergence", "arguments": {}},
        {"kind": "numpyro class", "class": "distributions.kl_divergence"},
        {"kind": "of a later release"},
    ],
)
def test_nothing_outside_the_allowed_classes_is_imported_or_made(node, path, monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    rewrite(path, lambda header: fields(header).update(prior=node))
    with pytest.warns(DataWarning, match="not defined|unknown"):
        assert repr(cgpy.load(path).prior).startswith("<unavailable")
    assert "colorsys" not in sys.modules


def test_fields_may_come_and_go_between_releases(path):
    def change(header):
        del fields(header)["error"]
        fields(header)["later"] = header["later"] = {"kind": "of a later release"}

    rewrite(path, change)
    loaded = cgpy.load(path)
    assert loaded.error is None
    assert not hasattr(loaded, "later")


def test_a_newer_format_asks_for_an_upgrade(path):
    rewrite(path, lambda header: header.update(version=2, written_by="7.0", result=None))
    with pytest.raises(InputError, match=r"newer cgpy \('7.0', format 2\).*Upgrade"):
        cgpy.load(path)


def test_every_truncation_is_reported(path):
    whole = path.read_bytes()
    for size in [1, *range(2, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated or damaged"):
            cgpy.load(path)


def test_a_flipped_bit_is_reported_or_changes_nothing(path):
    whole, draws, reported = path.read_bytes(), species_fit().draws, 0
    for place in range(0, len(whole), 41):
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        )
        try:
            np.testing.assert_equal(cgpy.load(path).draws, draws)
        except InputError:
            reported += 1
    assert reported > len(whole) / 41 / 2


def test_other_files_are_told_apart(path, tmp_path):
    np.savez(tmp_path / "arrays.npz", np.ones(3))
    (tmp_path / "counts.csv").write_text("species,count\n")
    (tmp_path / "nothing").touch()
    rewrite(path, lambda header: header.update(format="another program's"))
    for name, message in {
        "arrays.npz": "not a result that cgpy saved",
        "counts.csv": "not a result that cgpy saved",
        path.name: "not a result that cgpy saved",
        "nothing": "is empty",
        "absent": "cannot read",
        ".": "cannot read",
    }.items():
        with pytest.raises(InputError, match=message):
            cgpy.load(tmp_path / name)


@pytest.mark.parametrize(("dtype", "length"), [("|O", 1), ("<f8", 10**15)])
def test_an_array_of_objects_or_of_a_false_size_is_not_read(dtype, length, path):
    member, header = io.BytesIO(), {"descr": dtype, "fortran_order": False, "shape": (length,)}
    np.lib.format.write_array_header_1_0(member, header)
    rewrite(path, **{"0.npy": member.getvalue() + bytes(8)})
    with pytest.raises(InputError, match="damaged"):
        cgpy.load(path)


def test_the_unpacked_size_is_limited(path):
    Holder(np.zeros(2_000_000, np.uint8)).save(path)
    with pytest.raises(InputError, match=r"unpack to 0.002 GB.*max_gb"):
        cgpy.load(path, max_gb=0.001)
    assert cgpy.load(path, max_gb=0.003).value.size == 2_000_000


def test_the_header_counts_towards_the_same_limit(path):
    Holder("x" * 125_000).save(path)
    with pytest.raises(InputError, match=r"unpack to 0.002 GB.*max_gb"):
        cgpy.load(path, max_gb=0.001)
    assert len(cgpy.load(path, max_gb=0.003).value) == 125_000


def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(archive.npy, "write_array", full)
    with pytest.raises(InputError, match="No space left"):
        replace(species_fit(), seed=1).save(path)
    assert cgpy.load(path).seed == 0
    assert os.listdir(path.parent) == [path.name]


def test_saving_respects_what_is_at_the_path(path, tmp_path):
    path.chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    replace(species_fit(), seed=1).save(link)
    assert (link.is_symlink(), cgpy.load(path).seed, path.stat().st_mode & 0o777) == (
        True,
        1,
        0o600,
    )
    for place in (tmp_path, tmp_path / "absent" / "fit.cgpy"):
        with pytest.raises(InputError, match="cannot save to"):
            species_fit().save(place)
