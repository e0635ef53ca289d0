"""What every method returns: the shared result, its summary and its plots."""
