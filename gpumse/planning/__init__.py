"""Optimal paths of F, for one stock or a mixed fishery."""
