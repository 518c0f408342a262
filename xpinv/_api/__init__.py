"""The public functions. Each checks its arguments, runs a job and wraps the result."""
