"""The public functions. Each checks its arguments, runs a kernel and wraps the result."""
