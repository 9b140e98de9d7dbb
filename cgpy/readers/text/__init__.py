"""From a file's bytes to rows of cells: unpacking, encodings, delimiters and numerals."""
