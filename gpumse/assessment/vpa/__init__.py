"""Virtual population analysis, and the methods that tune it to indices."""
