"""A stock's tables, and the arithmetic that completes them."""
