"""Statistics from totals that can be merged in any order, with their standard errors."""
