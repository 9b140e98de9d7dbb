"""The Gibbs sampler of the paper's Algorithm 2, for any Gibbs-type family.

The files, in the order in which a fit goes through them:

    schedule.py         Which iterations are run and kept, and how they are cut into segments.
    chains.py           Step (i): one chain's start. It also gathers the chain's draws.
    running.py          Step (ii): takes all the chains through their segments.
    randomness.py       The random numbers, which are drawn before each segment.
    iterations.py       One segment as one compiled loop. Each iteration is steps (a) to (d):
      sweep.py            Step (a): visits each point, and draws its allocation.
        weights.py          The formula of step (a): the weight of each place for a point.
        allocation.py       The data and the allocation, and how a point is moved.
      auxiliary.py        Step (b), and Neal's Algorithm 8 around step (a), for a user's kernel.
                          A built-in kernel integrates the clusters' parameters out instead.
      hyperparameters.py  Steps (c) and (d): the family's parameters, and beta.
    split_merge.py      Not in the paper: moves of whole clusters, between two segments.

The densities p(y | cluster) in the weights come from `cgpy.mixture.components`.

Throughout, n points are either contaminants or lie in k clusters. Of them m are in clusters, so
n - m is the paper's m-bar_1. A slot is a row in the table of clusters, and a point's label is its
slot: the paper's S_i, with 0 for a contaminant.
"""
