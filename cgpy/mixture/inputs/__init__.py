"""From the caller's points and options to a checked model for each data set."""
