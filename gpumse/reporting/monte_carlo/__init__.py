"""A Monte Carlo assessment in words and tables."""
