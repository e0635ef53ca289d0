"""LASSO-Patternsearch: interacting binary risk factors."""
