"""One iteration of the Gibbs sampler of the paper's Algorithm 2, for any Gibbs-type family.

    step.py             The state, and `mixture_step`, which calls the following in turn:
      parameters/         Not in the paper: what is learnt of Q0 and P0, and the true values of
                          points that have errors or gaps.
      sweep.py            Step (a) on a CPU: visits each point, and draws its allocation.
      scan.py             Step (a) on an accelerator, which gives the same chain.
        weights.py          The formula of step (a): the weight of each place for a point.
        allocation.py       The data and the allocation, and how a point is moved.
      auxiliary.py        Step (b), and Neal's Algorithm 8 around step (a), for a user's kernel.
                          A built-in kernel integrates the clusters' parameters out instead.
      split_merge.py      Not in the paper: moves of whole clusters.
      hyperparameters.py  Steps (c) and (d): the family's parameters, and beta.
    loops.py            The two shapes of a loop: skipping on a CPU, and fixed on an accelerator.
    randomness.py       The random numbers.

The densities p(y | cluster) in the weights come from `cgpy.mixture.components`.

Throughout, n points are either contaminants or lie in k clusters. Of them m are in clusters, so
n - m is the paper's m-bar_1. A slot is a row in the table of clusters, and a point's label is its
slot: the paper's S_i, with 0 for a contaminant.
"""
