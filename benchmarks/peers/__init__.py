"""Other people's samplers, each set up for the same model as ours where it can be."""
