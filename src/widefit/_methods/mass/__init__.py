"""Multivariate adaptive stochastic search (Tian, James and Wilcox, 2010)."""
