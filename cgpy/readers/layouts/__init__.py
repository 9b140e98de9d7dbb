"""From rows of cells to a table, and from a table in any of the usual layouts to counts.

Finding the table, for counts and points alike:

    preamble    where the table starts, below any title and comments
    alignment   rows brought to one width, without blank rows, comments and margins
    table       the header, a preview for detection, and the stream of data rows

Deciding what its columns are:

    roles       what the caller's options and the header say about each column
    detection   which kind of layout that evidence points to
    layout      the result, `Layout`, and the columns to use once the kind is known

Counting:

    records     one observation, count or frequency a row
    matrix      samples by species
    tally       totals by label, in bounded memory
"""
