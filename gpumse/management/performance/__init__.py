"""The statistics by which procedures are judged."""
