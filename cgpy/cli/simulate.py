"""`cgpy simulate`: a simulated sample, in a form that `cgpy species` reads."""

import secrets

import typer

from cgpy.errors import InputError
from cgpy.priors import Contaminated, PitmanYor


def write_sample(
    n: int, sigma: float, theta: float, beta: float, fixed_contaminants: bool, seed: int | None
) -> None:
    """Print the spectrum of a sample from a contaminated Pitman-Yor prior, and tell its seed."""
    if seed is None:
        seed = secrets.randbits(32)
    try:
        prior = Contaminated(PitmanYor(sigma=sigma, theta=theta), beta=beta)
    except InputError as error:
        raise typer.BadParameter(f"{error}.") from None
    sample = prior.simulate(n, seed=seed, fixed_contaminants=fixed_contaminants)
    typer.echo(
        f"Simulated {n:,} observations with sigma {sigma:g}, theta {theta:g} and beta {beta:g} "
        f"(seed {seed}).",
        err=True,
    )
    lines = ["frequency,species"]
    for frequency, species in zip(sample.frequency, sample.species, strict=True):
        if species:
            lines.append(f"{frequency},{species}")
    typer.echo("\n".join(lines))
