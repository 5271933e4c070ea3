"""What follows from a simulation's statistics, computed for its store and so for its report."""
