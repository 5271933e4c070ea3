"""The Lowestoft suite of text files."""
