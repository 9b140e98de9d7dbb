"""From a file's bytes to rows of cells, and what the text in a cell means.

The steps, in order:

    source      a path or standard input as a stream of bytes, unpacked
    archives    which file in a zip archive holds the data
    lines       bytes as lines, in whatever encoding
    delimited   lines as rows of cells: chooses how to split them
    delimiters  scores the characters that might separate the cells
    splitters   each way of splitting lines

What the later steps share:

    cells       the types of a row and of a file's rows
    numerals    cells as numbers, with either decimal mark
    names       what a column's name says that it holds
    taxa        what a label says of a taxon
"""
