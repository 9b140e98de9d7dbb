"""Hill numbers of the genuine species, at any size or coverage, and their comparison.

`hill` has the formulas, with those for a subsample in `subsample`. `estimates`, `curve`, `groups`
and `functional` are the ways in, and `comparison` is the result of `groups`.
"""
