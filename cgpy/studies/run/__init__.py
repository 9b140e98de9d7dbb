"""Computing a study's replicates: in chunks, on this machine or on a cluster.

`plan` cuts the work into chunks, and `local` or `cluster` hands them to workers. A worker is as a
rule a `worker_process`, which gets the study as a `parcel`. It turns a chunk into rows with
`compute`, which makes the `calls` and reads the `numbers` in what they return.
"""
