"""The paper's posterior as pure functions of one sample, for `cgpy.functional`.

`fits` joins the kernels that `fit_species` maps over a batch, and `results` has what they return.
"""
