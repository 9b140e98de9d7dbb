"""The paper's model for species counts: its posterior, and the questions that it answers."""
