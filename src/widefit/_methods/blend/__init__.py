"""An average of sparse and dense linear models."""
