"""Matrices of features, of every kind: reading them, and their moments, counts and products."""
