"""A mixture's kernels, and the base and contaminant measures of their parameters."""
