"""The paper's model for species counts: its posterior, and the questions that it answers.

`model` is the posterior density, which the kernels in `methods` integrate or sample. `fit` checks
the arguments and maps them over a batch, while `functional` joins them inside a user's own program.
`posterior` and `result` hold what a fit finds, and `predictive` has the formulas behind its
predictions. `evidence` and `modes` use the same density for a Bayes factor and for point estimates.

"Gibbs" stands for Gibbs-type priors, not for the Gibbs sampler.
"""
