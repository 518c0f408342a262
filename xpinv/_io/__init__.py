"""Files: stored fits, tables, and writes that are whole or not at all."""
