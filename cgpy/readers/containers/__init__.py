"""Whatever kind of file holds a table, as rows of cells.

tabular       chooses between delimited text and those below
arrays        NumPy's, Parquet's and FCS's files, whose columns are arrays
astronomy     FITS, VOTable, ECSV and the like
darwin_core   the occurrences in a Darwin Core archive
workbook      chooses a workbook's sheet, and writes its values as text
xlsx          parses the parts of an .xlsx file that hold values
"""
