"""Summaries of sampled partitions: a point estimate and its uncertainty.

`methods` has what a fit offers, and `summaries` computes it for one data set. The point estimate
comes from `search`, which lowers a distance of `loss` by the steps of `moves`.
"""
