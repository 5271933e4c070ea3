"""A stand-in for the CUDA driver, so that real CuPy runs where there is no GPU.

Device memory is host memory, and each kernel is built by g++ and run over its grid. CuPy's own
type checks, promotion, views, memory pool and argument packing are untouched. This rests on
CuPy's internals, hence the pinned version, and it cannot be undone, hence a process of its own.
"""
