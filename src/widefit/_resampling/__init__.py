"""Rerunning a whole procedure on other rows or responses, written once for all methods."""
