"""A changed study is never taken for the one in a folder, and an unchanged one always is."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cgpy import DataWarning, InputError, Study
from tests.saved import write

HELPERS = """
SHIFT = 10
UNUSED = 1
def shifted(x): return x + SHIFT
"""
LATE = "FACTOR = 20"
SCRIPT = """
import dataclasses, functools, re
import jax, numpy as np, numpyro.distributions as dist, pandas as pd, scipy.stats
import cgpy, study_helpers

LAW = scipy.stats.norm(1)
PARAMS = {"mu": 2, "nested": [{"sd": 3}], "names": {"a", "b", "c"}}
FRAME = pd.DataFrame({"w": [4.0]})
PRIOR = cgpy.PitmanYor(0.5, dist.Gamma(2.0, 0.125))
PATTERN = re.compile("a+")
CENTRE = np.mean

@dataclasses.dataclass
class Model:
    slope: float
    power = 6
    def at(self, x): return self.slope * x ** self.power + 7

MODEL = Model(5)

@functools.cache
def cached(x): return x + 8

@jax.jit
def jitted(x): return x + 9

def make(offset): return lambda x: x + offset
ADD = make(11)

def simulate(seed):
    import study_late
    unused = PRIOR, PATTERN, jitted
    x = LAW.rvs(random_state=seed) + PARAMS["mu"] + FRAME["w"][0] + MODEL.at(1) + cached(1)
    return study_helpers.shifted(ADD(CENTRE([x]))) * study_late.FACTOR

study = cgpy.Study(simulate, lambda x: {"y": x}, replicates=1, seed=0)
"""
EDITS = {
    "LAW": ("norm(1)", "norm(2)"),
    "PARAMS": ('"sd": 3', '"sd": 4'),
    "FRAME": ("4.0", "4.5"),
    "PRIOR": ("0.125", "0.25"),
    "PATTERN": ("a+", "a*"),
    "CENTRE": ("np.mean", "np.median"),
    "MODEL": ("Model(5)", "Model(6)"),
    "MODEL, ": ("power = 6", "power = 7"),
    "MODEL, which": ("+ 7", "+ 8"),
    "cached": ("x + 8", "x - 8"),
    "jitted": ("x + 9", "x - 9"),
    "ADD|offset": ("make(11)", "make(12)"),
    "SHIFT": ("= 10", "= 11"),
    "shifted": ("+ SHIFT", "- SHIFT"),
    "FACTOR": ("= 20", "= 21"),
}


@pytest.fixture
def script(tmp_path, monkeypatch):
    """The study of the script and its two modules, after an edit to whichever has that text."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    modules = {"study_helpers": HELPERS, "study_late": LATE, "study_script": SCRIPT}

    def forget():
        for name in modules:
            sys.modules.pop(name, None)

    def script(old="", new=""):
        forget()
        for name, source in modules.items():
            (tmp_path / f"{name}.py").write_text(source.replace(old, new))
        return __import__("study_script").study

    yield script
    forget()


@pytest.mark.parametrize("name", EDITS)
def test_a_change_in_anything_that_is_reached_by_name_is_refused(script, tmp_path, name):
    assert script().run(tmp_path / "out", workers=0).failures.empty
    with pytest.raises(InputError, match=f"another study: ({name})"):
        script(*EDITS[name]).run(tmp_path / "out", workers=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_an_unchanged_script_resumes_in_this_process_and_in_another(script, tmp_path):
    study = script()
    for same in (study, study, script("UNUSED = 1", "# A comment.\n\nUNUSED = 2")):
        same.run(tmp_path / "out", workers=0)
    line = "from study_script import study; study.replicates = 2; study.run('out')"
    environment = {"PYTHONHASHSEED": "7", "PYTHONPATH": str(Path(__file__).parents[3])}
    command = [
        sys.executable,
        "-W",
        "error::UserWarning",
        "-W",
        "error::RuntimeWarning",
        "-c",
        line,
    ]
    subprocess.run(command, cwd=tmp_path, env=os.environ | environment, check=True)


def test_a_variable_that_changes_between_two_runs_of_one_study_is_noticed(tmp_path):
    parameters = {"mu": 1}
    study = Study(lambda seed: parameters["mu"], lambda x: {"y": x}, replicates=1)
    study.run(tmp_path, workers=0)
    parameters["mu"] = 2
    with pytest.raises(InputError, match="parameters, which the simulator uses, has changed"):
        study.run(tmp_path, workers=0)


def defined(source):
    exec(source, namespace := {"__name__": "users"})
    return Study(lambda seed: 1, namespace["analyse"], replicates=1, seed=0)


@pytest.mark.parametrize(
    ("source", "doubt"),
    [
        ("LOG = []\ndef analyse(x): LOG.append(x); return {}", "LOG, which the study writes to"),
        ("N = 0\ndef analyse(x):\n global N; N += 1; return {}", "N, which the study writes to"),
        ("G = (x for x in [1])\ndef analyse(x): return {'y': bool(G)}", "a generator in G"),
        ("import os\ndef analyse(x): return {'y': len(os.environ)}", "what analyse reads from"),
        ("def analyse(x): return {'y': eval('x')}", "the names that analyse looks up"),
    ],
)
def test_what_cannot_be_compared_is_named(tmp_path, source, doubt):
    study = defined(source)
    study.run(tmp_path, workers=0)
    with pytest.warns(DataWarning, match=f"cannot be compared .*: {doubt}"):
        study.run(tmp_path, workers=0)


def test_other_versions_of_python_and_of_a_library_are_named(tmp_path):
    study = defined("import numpy as np\ndef analyse(x): return {'y': np.sqrt(x)}")
    study.run(tmp_path, workers=0)
    stored = json.loads((tmp_path / "study.json").read_text())
    stored |= {"python": "3.2", "libraries": {"numpy": "1.0"}}
    stored["parts"]["analysis"]["hashes"][""][1] = "other bytecode"
    (tmp_path / "study.json").write_text(json.dumps(stored))
    study.replicates = 2
    with pytest.warns(DataWarning) as caught:
        study.run(tmp_path, workers=0)
    assert "code, since Python 3.2" in str(caught[0].message)
    assert "numpy 1.0 began this study" in str(caught[1].message)


@pytest.mark.filterwarnings("ignore:.*replicates failed", "ignore:.*since Python")
def test_a_folder_of_the_first_format_grows(tmp_path):
    folder = shutil.copytree(write.FOLDER / "own_study", tmp_path / "study")
    seed = json.loads((folder / "study.json").read_text())["seed"]

    def study(mu, width=0.5):
        options = {"settings": {"width": width}, "replicates": 2, "seed": seed}
        return Study(write.normal_sample, write.normal_mean, {"mu": mu}, **options)

    with pytest.raises(InputError, match=r"the setting width was 0\.5 and is now 1"):
        study([0], width=1).run(folder)
    done = []
    for mu in ([7, 2.5], [2.5, 0, 7, -1]):
        done.clear()
        table = study(mu).run(folder, workers=0, progress=lambda n, _: done.append(n)).table
        assert table.equals(study(mu).run(workers=0).table)
    assert done == [8]


def test_what_the_first_format_did_not_record_is_named(tmp_path):
    from cgpy.studies.hashing.first_format import digest

    study = defined("A, B = 1, {'mu': 2}\ndef analyse(x): return {'y': A + B['mu']}")
    study.run(tmp_path, workers=0)
    stored = json.loads((tmp_path / "study.json").read_text()) | {"format": 1, "settings": {}}
    for role, function in study._design.parts().items():
        stored[role] = {"name": function.__qualname__, "code": digest(function)}
    (tmp_path / "study.json").write_text(json.dumps(stored))
    with pytest.warns(DataWarning, match="unchanged: B, of which the folder's older format"):
        study.run(tmp_path, workers=0)
