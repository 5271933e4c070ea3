"""The stage that turns advice into what the fishery aims at."""
