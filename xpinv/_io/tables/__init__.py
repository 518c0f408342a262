"""Reading tables as people save them and as publishers make them.

`formats` first unpacks gzip, and has `workbook` or `parquet` spell such a file as text. Then
`table.read_table` runs these steps:

1. `text` decodes the bytes into lines.
2. `separators` finds what parts the cells, and `records` splits the lines there. A record is one
   line, or several if a quoted cell holds a line end.
3. `sheet` keeps the records that hold data, which are its rows. `bounds` tells it where they
   begin and end, and `headings` whether the header is a run of years or dates.
   `frequencies` drops the rows for years and quarters that stand among months.
4. `columns` tells what each column holds. `axis` chooses x among them, and `signal_columns` the
   signals. In a `long` table the rows also fall into `groups` by their labels. In a `wide` one x is
   in the header, and each row is a signal, named by `row_names`.
5. `numbers`, `dates`, `periods` and `times` turn the cells into values; `axis_values` those of x.
6. `samples` sorts the values by x, and puts the signals side by side.

`bulk` is a short cut for large files, and `rewrite` writes a table back with its gaps filled.

Every guess is added to a list of `notes` for the user. What cannot be guessed is a `ValueError`
that names the line, the cause and the option that settles it. The sizes of the samples that the
guesses look at, and the shares that they ask for, were chosen by trial unless a comment says more.
"""
