"""Study files: from TOML to the objects of the other packages, to a run and its results."""
