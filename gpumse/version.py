"""The version of gpumse. It rises whenever a stored study would get other trajectories."""

__version__ = "0.9.0"
