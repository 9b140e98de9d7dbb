from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from rich.cells import cell_len

from cgpy import Estimate, Spectrum
from cgpy.results.posterior import Posterior
from tests.results.made_up import species_fit

NAMES = ["<b>a & b</b>", "red\x1b[31m\n\u202e", "[bold]$x$", "東京", "x" * 500]


def rows(text):
    return {line.split()[0]: line.split()[1:] for line in text.split("\n\n")[1].splitlines()[1:]}


def test_one_sample_shows_its_summary_to_the_digits_that_matter():
    fit = species_fit()
    text, summary = str(fit), fit.summary()
    assert "Contaminated(PitmanYor())" in text
    assert text.endswith("status: ok")
    assert list(rows(text)) == list(summary.index)
    for name, cells in rows(text).items():
        expected = summary.loc[name, ["mean", "sd", "lower", "upper"]]
        assert [float(x) for x in cells[:4]] == pytest.approx(expected, abs=expected["sd"] / 20)


def test_the_prompt_and_print_agree():
    fit = Posterior(draws=species_fit().draws, status="run more draws", seed=3)
    assert repr(fit) == str(fit)
    assert "status: run more draws" in fit._repr_html_()


def test_a_model_that_misses_the_data_says_so_in_every_display():
    fit = replace(species_fit(), sample=Spectrum.from_frequencies([1, 5], [5, 500]))
    assert all("cgpy.extrapolate" in text for text in (repr(fit), str(fit), fit._repr_html_()))


def test_names_stay_text_in_a_terminal():
    text = str(species_fit(names=NAMES))
    assert all(line.isprintable() for line in text.split("\n"))
    assert r"red\x1b[31m\n\u202e" in text
    assert len({cell_len(line) for line in text.split("\n\n")[1].splitlines()}) == 1
    assert max(map(len, text.splitlines())) < 100


def test_names_stay_text_in_a_notebook():
    fit = species_fit(names=NAMES)
    page = ElementTree.fromstring(replace(fit, status=np.array(NAMES, object))._repr_html_())
    assert "b" not in {element.tag for element in page.iter()}
    assert page.find("table/tbody/tr/th").text == NAMES[0]


def test_a_long_batch_is_cut_but_its_failures_are_named():
    fit = species_fit(names=list("abcdefghijkl"))
    fit.status[[1, 11]] = "the sample is empty"
    fit.draws["sigma"][1] = np.nan
    text = str(fit)
    assert list(rows(text)) == list("abcdefghij")
    assert rows(text)["b"][0] == "-"
    assert "and 2 more" in text
    assert "ok for 10 of 12" in text
    assert "l: the sample is empty" in text
    assert rows(str(fit["b"]))["sigma"] == 6 * ["-"]


def test_an_estimate_prints_plain_numbers():
    assert str(Estimate(*np.array([1.5, 0, 4]))) == "Estimate(mean=1.5, lower=0.0, upper=4.0)"


def test_a_fixed_parameter_has_no_spread_and_a_tight_one_keeps_its_digits():
    fit = species_fit()
    tight = 1 - 1e-7 * fit.draws["beta"]
    fit = replace(fit, draws=fit.draws | {"sigma": np.full((2, 100), 0.3), "beta": tight})
    assert fit.summary()["sd"]["sigma"] == 0
    assert f"{tight.mean():.9f}" in str(fit)
