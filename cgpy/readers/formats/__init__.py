"""Formats other than a plain table of delimited text.

    known           the table of other programs' formats: how to know each, and what to count
    matching        a file against that table
    sequences       FASTA and FASTQ as rows
    reports         Kraken, Picard, AntConc, EstimateS and lists of unequal length as rows
    matrix_market   a sparse matrix, by SciPy
    biom            BIOM tables, in JSON or HDF5
    mothur          mothur's shared files
    prose           running text, in which each word is an observation

Files that hold a table, of counts or of points, are in containers/.
"""
