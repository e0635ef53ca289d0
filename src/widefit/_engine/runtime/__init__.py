"""Arrays, compiling, workers and progress: nothing statistical."""
