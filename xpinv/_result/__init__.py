"""The result of a fit: its arrays, its file format, export and plots."""
