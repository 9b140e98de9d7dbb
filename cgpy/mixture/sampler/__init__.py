"""The paper's Gibbs sampler for the allocation of points to clusters."""
