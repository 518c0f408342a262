"""A compiler for pure Array API functions that treat each row of a batch alone.

It runs such a function once on symbols that stand for one row, and turns what the function did
into a few fused loops. Those then run for many rows side by side: one in each SIMD lane of a CPU,
or in each thread of a GPU. They do the same arithmetic in the same order, so they give the same
bits. docs/compiling.md follows a small function through these steps.

    kernels.py      the entry: the decorator `compiled`
    accounts.py     decides when compiling pays
    functions.py    a function's arguments, results and trace
    arguments.py    finds the arrays in those arguments
    tracing.py      the symbols, and their Array API namespace
    graph.py        what they record
    fusion.py       from that graph to a program
    program.py      the program: loops over lists of instructions
    llvm_source.py  writes those loops in LLVM's language
    cpu.py          compiles and runs them, for NumPy
    cuda.py         writes and runs a program as CUDA C, for CuPy
    cache.py        keeps programs and machine code on disk
"""
