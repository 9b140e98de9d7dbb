"""The rare-species model on the whole spectrum: for errors that recur, and for missing classes.

It is this project's extension of the paper, and `fit_rare_species` is the way in. `model` has the
posterior's density, `tempering` turns it into points, `posterior` gives those the form in which the
questions of `rare/` take them, and `result` is the fit.
"""
