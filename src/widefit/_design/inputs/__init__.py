"""Tables, matrices and files in the user's containers, read and checked."""
