"""The posterior predictive of the paper's model: further sampling, and the check of a fit.

`points` has the form of a posterior that these take. `future` has the questions, `twin` makes them
quick for a family without closed forms, and `checking` compares a fit with its sample.
"""
