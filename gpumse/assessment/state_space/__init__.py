"""The state-space assessment, equivalent to SAM."""
