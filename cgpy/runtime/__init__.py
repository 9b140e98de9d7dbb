"""The machine: precision, seeds, padding, batching, progress and the cache of compiled code."""
