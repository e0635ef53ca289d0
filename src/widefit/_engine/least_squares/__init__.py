"""Any loss as least squares in folds, with its ridge and elastic net paths."""
