"""Totals, logs and ranks of raw assays, and the choice among them."""
