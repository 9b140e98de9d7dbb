"""Mathematics that knows nothing of the models: special functions, long sums and quantiles."""
