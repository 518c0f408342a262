"""How much the commands take on. Anything larger is refused before the work starts.

The limits are round numbers. Their purpose is that a wrong or damaged file ends in a message
before it fills the memory.
"""

# The bytes of a table, or of anything on standard input. Both are read into memory whole.
# The limit also holds for what gzip or Parquet unpacks to.
TEXT_BYTES = 1 << 30

# The bytes that a workbook unpacks to, which is about five million cells.
WORKBOOK_BYTES = 1 << 28

# The cells of a Parquet file. Spelled with all their digits, more would come to over TEXT_BYTES.
PARQUET_CELLS = 5 * 10**7

# The cells of a table that is read or written, and the cells in one of its lines.
CELLS = 10**8
COLUMNS = 10**5

# The samples in one signal of an .npy file.
SAMPLES = 10**9

# The values in a reconstruction, over all its signals.
VALUES = 1 << 32

# The pixels of a picture.
PIXELS = 64 * 10**6
