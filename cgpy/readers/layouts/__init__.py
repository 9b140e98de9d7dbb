"""From a table's columns to counts, in each of the usual layouts."""
