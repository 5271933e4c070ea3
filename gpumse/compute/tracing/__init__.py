"""The tracer: it runs array code on symbols, and writes all that the code did as one kernel.

`tracer` runs the code, whose arrays are those of `traced` and `yearly`, and fills a `graph`.
`cases` finds the few kinds of year in the graph, `statements` and `source` write their C++, and a
`program` launches it.
"""
