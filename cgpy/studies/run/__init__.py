"""Computing a study's replicates: in chunks, on this machine or on a cluster.

`plan` cuts the work into chunks. `local` or `cluster` hands them to workers, and each worker turns
a chunk into rows with `compute`.
"""
