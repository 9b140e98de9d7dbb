"""Special functions, peaked sums, and the rules of precision and randomness."""
