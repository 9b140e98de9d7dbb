"""Methods of inference that know nothing of either model.

`hyperprior` turns a prior's free parameters into one unconstrained vector z. Given a log density
of z, `evaluation` computes it at many points, `laplace` finds its modes, and `whitening` maps it to
nearly a standard normal. In those coordinates `quadrature` integrates it, or `nuts` samples it
from the points that `starts` chooses. `diagnostics` judges the draws, and gives the `status`.
"""
