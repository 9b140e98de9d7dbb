"""Computing a study's replicates: in chunks, on this machine or on a cluster."""
