"""Reading tables as people save them.

Bytes become `Text`, text becomes a `Sheet` of cells, and a sheet becomes a `Table` of
signals. What is guessed goes into the notes. What cannot be guessed is a `ValueError` that
names the line, the cause and the option that settles it.
"""
