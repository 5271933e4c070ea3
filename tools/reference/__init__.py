"""Generates docs/api.md and docs/keys.md from the docstrings: `python -m tools.reference`."""
