"""The kinds of table that a stock has."""

COUNTS = ("catch_numbers", "landings_numbers", "discard_numbers", "numbers")
