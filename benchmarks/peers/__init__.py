"""The benchmarks' jobs, written as well as we can in other tools."""
