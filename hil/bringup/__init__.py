"""Getting a bench to work for the first time."""
