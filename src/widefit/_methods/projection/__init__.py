"""Regression by projection (Qi, Luo, Carroll and Zhao, 2015): srp, sda, spca, spls and scca."""
