import json
import shlex
import sys

import pytest

from cgpy.runtime import extras


def advice(module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"the '{extra}' extra") as caught:
        extras.require(module, extra)
    return shlex.split(str(caught.value).partition("Install it with: ")[2])


def test_an_installed_module_is_returned():
    assert extras.require("json.decoder", "any") is json.decoder


@pytest.mark.parametrize(
    ("module", "requirement"),
    [("sklearn", "scikit-learn"), ("distributed", "dask[distributed]"), ("h5py", "h5py")],
)
def test_the_command_installs_the_dependency_for_this_python(module, requirement, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: object())
    assert advice(module, "x", monkeypatch) == [sys.executable, "-m", "pip", "install", requirement]


def test_the_command_does_not_count_on_pip(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    monkeypatch.setattr(extras.shutil, "which", lambda name: name)
    assert advice("h5py", "x", monkeypatch)[:5] == [
        *("uv", "pip", "install", "--python"),
        sys.executable,
    ]
    monkeypatch.setattr(extras.shutil, "which", lambda name: None)
    assert advice("h5py", "x", monkeypatch)[:4] == [sys.executable, "-m", "ensurepip", "&&"]


def test_a_broken_dependency_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "half_installed.py").write_text("import its_absent_part")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ModuleNotFoundError, match="its_absent_part"):
        extras.require("half_installed", "x")
