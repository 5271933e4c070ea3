"""Catch options: what each choice of next year's catch would do to a stock."""
