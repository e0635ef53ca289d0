"""LASSO-Patternsearch (Shi et al., 2006)."""
