"""Methods of inference that know nothing of either model. Each is a JAX function of one data set.

`hyperprior` turns a prior's free parameters into one unconstrained vector z. Given a log density
of z, `evaluation` computes it at many points, `laplace` finds a mode, and `whitening` maps it to
nearly a standard normal. In those coordinates `quadrature` integrates it on the `grids`, and
`grid_draws` then draws from it; or `nuts` samples it from the points that `starts` chooses.
`diagnostics` judges the draws on the host, and `status` says how a fit went.
"""
