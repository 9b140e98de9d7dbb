"""From a table whose layout is known to a `Spectrum`.

records     one observation or count a row
tables      samples by species, either way round, as a
matrix      which is held sparse, and which other formats give too
spectra     frequencies and numbers of species
rows        the rows that count, and the label of each
incidence   the numbers of sampling units, for data on presence
species     which species a label stands for, if any
tally       totals by species, in bounded memory
"""
