"""The posterior predictive of the paper's model: further sampling, and the check of a fit."""
