"""The response, the weights and the strata."""
