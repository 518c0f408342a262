"""The compressed format, which docs/compressed-format.md describes. From the inside out:

signals.py      what is kept of each signal: whole multiples of a step, at knots or at every sample
choosing.py     which of those ways takes the fewest bytes, and keeps the bound
sequences.py    a list of numbers as bytes that compress well
differences.py  its step from large integers to small ones
layouts.py      its last step, from small integers to bytes
blob.py         the header, the order of the lists, and reading a blob that cannot be trusted
envelope.py     the signature, the version, zstd and the checksum

All of this works on the host, where the bytes are. The knots come from `_search/bounded/`.
"""
