"""Files that are not plain tables: BIOM, mothur, workbooks and running text."""
