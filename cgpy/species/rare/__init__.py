"""This project's extension of the paper: the contaminated Gibbs shape for rare species alone."""
