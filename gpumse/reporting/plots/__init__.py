"""The figures. Only these modules import Matplotlib, which is slow to load."""
