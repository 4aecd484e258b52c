"""Parameter studies: a deck run for many values of its parameters. They work on any deck, unchanged."""
