"""The paper's model for species counts: its posterior, and the questions that it answers.

`fit` checks the arguments and has `chunks` cut the batch. `model` is the posterior density, which
`quadrature` integrates or `chains` samples. `result` holds what they find, and `predictive` has the
formulas behind its predictions. `evidence` and `modes` use the same density for a Bayes factor and
for point estimates.

"Gibbs" stands for Gibbs-type priors. Only `gibbs_sampler` is a Gibbs sampler: the paper's
Algorithm 1, which `chains` can run in place of NUTS.
"""
