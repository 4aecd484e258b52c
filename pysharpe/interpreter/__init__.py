"""Running the statements of a deck."""
