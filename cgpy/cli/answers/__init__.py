"""From a result on counts to the figures that `cgpy species` and `cgpy show` report.

both_models   the paper's model beside the rare-species model, which is the default
rare_model    the rare-species model alone: other errors, missing classes, or incidence data
comparison    the groups of `--compare`
figures       what those share
"""
