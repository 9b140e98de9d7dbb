"""From rows of cells to a table, and what its columns are.

Finding the table, for counts and points alike:

    preamble    where the table starts, below any title and comments
    alignment   rows brought to one width, without blank rows, comments and margins
    table       the header, a preview for detection, and the stream of data rows

Deciding how to count it:

    roles       what each column could be, by the caller's options, its name and its values
    values      what speaks against a column of numbers being counts
    detection   which layout those roles point to; it calls on the next three
    keys        which column of a list of records names the species
    spectra     tables of numbers alone
    wide        which columns of a table of samples and species hold counts
    ranks       which columns give the taxa of a chosen rank
    layout      the result
"""
