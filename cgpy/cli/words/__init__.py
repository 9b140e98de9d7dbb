"""Reports in plain words, which is what a command prints without --json or --csv."""
