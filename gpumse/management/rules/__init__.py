"""The stage that decides: harvest control rules."""
