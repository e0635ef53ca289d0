"""Fits of any loss on a few columns, with or without a penalty."""
