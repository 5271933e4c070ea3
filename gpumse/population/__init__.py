"""The operating model: a stock, its recruitment, the catch equation and equilibrium."""
