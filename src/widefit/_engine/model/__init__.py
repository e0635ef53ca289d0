"""A sample, a fitted model, its predictions, and the measures of those."""
