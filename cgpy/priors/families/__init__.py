"""The Gibbs-type families: each gives a discount sigma and the weights V(n, k)."""
