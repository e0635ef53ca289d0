"""From a formula and a frame to arrays and back, with every check on the input."""
