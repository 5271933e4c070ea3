"""`gpumse init`: proposing and writing a study for a data set."""
