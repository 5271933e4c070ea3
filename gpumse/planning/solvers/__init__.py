"""The optimisers that solve a plan."""
