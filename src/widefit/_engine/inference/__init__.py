"""Standard errors, intervals, separation and credible sets."""
