"""What a mixture's fit says of any point: its density, its cluster and how outlying it is.

`methods` has what a fit offers. `building` turns the stored draws into the mixtures of
`predictive`, from which all the answers come, and `scoring` has the outlier score.
"""
