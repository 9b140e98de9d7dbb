"""What every result can do: indexing, status, summary, display, export to ArviZ and saving."""
