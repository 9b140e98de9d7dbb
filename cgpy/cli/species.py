"""`cgpy species`: read files of counts, and choose the analysis that suits them and the options."""

import sys

from cgpy.cli.answers import both_models, comparison, rare_model
from cgpy.cli.answers.figures import doubts_left_to_the_report
from cgpy.cli.options import Keywords
from cgpy.cli.output import Answer
from cgpy.cli.posterior import named_prior
from cgpy.cli.words.reading import read_files
from cgpy.errors import InputError
from cgpy.readers.sample_groups import read_groups
from cgpy.species import fit_species
from cgpy.species.diversity.groups import compare
from cgpy.species.diversity.hill import ORDERS
from cgpy.species.rare.fit import fit_rare_species
from cgpy.species.rare.options import checked_options
from cgpy.spectrum import Spectrum


def analyse(
    files: list[str],
    reading: Keywords,
    fitting: Keywords,
    family: str,
    plain: bool,
    sizes: list[int],
    extension: Keywords,
    comparing: Keywords,
) -> Answer:
    """Read files with the options `reading`, and analyse them.

    `fitting`, `family` and `plain` are for the paper's model, and `extension` for the rare-species
    model. `comparing` has the `file` of the samples' groups, and may have `by` and `coverage`.
    """
    name, (sample, read_as, _) = read_files(files, reading)
    progress = sys.stderr.isatty()
    # As in the library, a comparison takes every species for genuine unless it is told otherwise.
    extension = {"errors": "none" if comparing else "singletons"} | extension
    options = checked_options(sample, **extension)
    suits_paper = options.errors == "singletons" and options.min_frequency == 1
    if suits_paper and sample.units is None and not comparing:
        with doubts_left_to_the_report():
            fit = fit_species(sample, named_prior(family, plain), progress=progress, **fitting)
        return both_models.answer(fit, name, read_as, sizes)

    _refuse_options_of_the_paper(fitting, family, plain)
    if comparing:
        groups = read_groups(comparing["file"], _names(sample), comparing.get("by"))
        rare = fit_rare_species(sample, progress=progress, **extension)
        result = compare(rare, groups, ORDERS, coverage=comparing.get("coverage"))
        return comparison.answer(result, name, read_as)
    with doubts_left_to_the_report():
        rare = fit_rare_species(sample, progress=progress, **extension)
    return rare_model.answer(rare, name, read_as, sizes)


def _refuse_options_of_the_paper(fitting: Keywords, family: str, plain: bool) -> None:
    is_given = {
        "--family": family != "pitman-yor",
        "--plain": plain,
        "--method": fitting["method"] != "quadrature",
        **{f"--{name}": name in fitting for name in ("chains", "warmup", "draws")},
    }
    for option in filter(is_given.get, is_given):
        raise InputError(
            f"{option} is for the paper's model, which is not fitted to incidence data, nor with "
            "--errors, --min-frequency or --compare"
        )


def _names(sample: Spectrum) -> tuple[str, ...]:
    if not sample.batch_shape:
        raise InputError("--compare needs several samples: a table of them, or a file for each")
    return sample.names or tuple(map(str, range(len(sample))))
