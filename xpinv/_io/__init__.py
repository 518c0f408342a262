"""Files: stored fits, compressed signals, tables, pictures, and writes that are atomic."""
