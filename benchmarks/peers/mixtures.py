"""Plain Pitman-Yor mixtures with fixed sigma and theta. A measure is (mean, kappa, nu, scale)."""

import json
import shutil
import subprocess
from functools import cache
from importlib.util import find_spec

import numpy as np

# The clock runs inside R, around the sampler alone, and no density is computed.
_BNPMIX = """
suppressMessages(library(BNPmix))
given <- scan(file("stdin"), quiet = TRUE)
take <- function(count) {{ taken <- given[1:count]; given <<- given[-(1:count)]; taken }}
prior <- list(m0 = take({d}), k0 = take(1), n0 = take(1), Sigma0 = matrix(take({d}^2), {d}),
              discount = {sigma}, strength = {theta})
y <- matrix(given, ncol = {d}, byrow = TRUE)
set.seed({seed})
mcmc <- list(niter = {warmup} + {draws}, nburn = {warmup}, method = "{method}", model = "LS",
             hyper = FALSE, print_message = FALSE)
seconds <- system.time(fit <- PYdensity(y, mcmc, prior, list(out_type = "CLUST")))[["elapsed"]]
clusters <- apply(fit$clust, 1, function(labels) length(unique(labels)))
cat("[", paste(c(seconds, clusters), collapse = ","), "]")
"""


@cache
def has_bnpmix():
    check = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'BNPmix')))"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, check=False).returncode == 0


def has_pyrichlet():
    return find_spec("pyrichlet") is not None


def has_scikit_learn():
    return find_spec("sklearn") is not None


def bnpmix(method, points, base, **settings):
    """`method` is MAR (marginal), ICS (importance conditional) or SLI (slice)."""
    script = _BNPMIX.format(d=points.shape[1], method=method, **settings)
    numbers = " ".join(repr(x) for part in (*base, points) for x in np.ravel(part).tolist())
    run = subprocess.run(
        ["Rscript", "-e", script], input=numbers, capture_output=True, text=True, check=True
    )
    seconds, *clusters = json.loads(run.stdout[run.stdout.rindex("[") :])
    return {"clusters": np.array([clusters]), "seconds": seconds}


def pyrichlet(points, base, *, sigma, theta, warmup, draws, seed):
    from pyrichlet.mixture_models import PitmanYorMixture

    prior = dict(zip(("mu_prior", "lambda_prior", "nu_prior", "psi_prior"), base, strict=True))
    mixture = PitmanYorMixture(
        alpha=theta, pyd=sigma, total_iter=warmup + draws, burn_in=warmup, rng=seed, **prior
    )
    mixture.fit_gibbs(points, init_groups=2)
    return {"clusters": np.array([mixture.n_groups])}


def scikit_learn(points, base, *, theta, seed, **_):
    """Variational, with sigma = 0: one partition and no draws."""
    from sklearn.mixture import BayesianGaussianMixture

    names = "mean_prior", "mean_precision_prior", "degrees_of_freedom_prior", "covariance_prior"
    mixture = BayesianGaussianMixture(
        n_components=20,
        weight_concentration_prior=theta,
        max_iter=1000,
        random_state=seed,
        **dict(zip(names, base, strict=True)),
    )
    return {"clusters": np.array([[len(set(mixture.fit_predict(points)))]])}
