"""Ranking many features by how far each lowers a loss."""
