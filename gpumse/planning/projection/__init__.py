"""Projecting a plan forwards, and carrying the slopes of its loss backwards."""
