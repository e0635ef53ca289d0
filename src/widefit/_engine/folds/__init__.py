"""Splitting the rows, and tuning on the parts that are held out."""
