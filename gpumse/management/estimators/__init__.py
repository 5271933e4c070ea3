"""The stage that estimates the stock from what was observed."""
