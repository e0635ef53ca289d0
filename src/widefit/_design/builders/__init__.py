"""The design of a table, of a matrix, or of both."""
