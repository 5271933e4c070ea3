"""The stage that observes the true stock."""
