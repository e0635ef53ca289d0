"""scikit-learn's classifiers, as parts of a model."""
