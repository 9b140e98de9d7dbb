"""What a mixture's fit says of any point: its density, its cluster and how outlying it is."""
