"""This project's extension of the paper: the contaminated Gibbs shape for rare species alone.

`fit` is the way in. `model` has the posterior's density, `importance_sampling` turns it into
weighted points, and `result` answers questions from those, with the formulas of `future` and
`checking`. `settings` has the tuned constants that a fit records.
"""
