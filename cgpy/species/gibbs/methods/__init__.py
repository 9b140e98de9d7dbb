"""The ways from the density in `model.py` to a posterior. Each kernel takes one sample.

`integrals` integrates the density, `lattice` turns the result into weighted points, and
`quadrature` holds both for a batch. `chains` samples it instead: by NUTS, or by `gibbs_sampler`,
the paper's Algorithm 1. `mapping` runs any of these kernels over a batch.
"""
