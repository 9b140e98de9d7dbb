"""A table as measurements: which columns hold them, and what their cells and errors are.

roles           tells measurements from identifiers, labels, years, codes, clocks and errors
error_columns   finds by their names the columns of errors and correlations
numbers         reads the numbers and the identifiers of every row
sentinels       finds numbers such as -999 that stand for a missing value
covariances     makes each point's sds or covariance from those columns
"""
