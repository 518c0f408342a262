"""Mapping a job over the blocks of a batch: memory, threads, progress, Dask, JAX and torch."""
