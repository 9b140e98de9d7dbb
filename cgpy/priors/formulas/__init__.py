"""The paper's formulas, as JAX kernels that take any family."""
