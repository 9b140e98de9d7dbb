"""Formats other than delimited text.

Those that give rows of cells, and so go on as any table does:

    tabular     chooses between a workbook and delimited text
    workbook    chooses a workbook's sheet, and writes its values as text
    xlsx        parses the parts of an .xlsx file that hold values

Those with a layout of their own, which give counts directly:

    biom        BIOM tables, in JSON or HDF5
    mothur      mothur's shared files
    prose       running text, in which each word is an observation
"""
