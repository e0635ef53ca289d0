"""Feature ranking by marginal logistic loss (Hall, Jin and Miller, 2014)."""
