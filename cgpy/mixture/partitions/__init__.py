"""Summaries of sampled partitions: a point estimate and its uncertainty."""
