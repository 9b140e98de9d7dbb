"""Whatever kind of file holds a table, as rows of cells.

tabular       chooses between delimited text and the two below
darwin_core   the occurrences in a Darwin Core archive
workbook      chooses a workbook's sheet, and writes its values as text
xlsx          parses the parts of an .xlsx file that hold values
"""
