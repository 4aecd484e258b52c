"""Many decks at once: finding them, running them in workers, and checking or storing the results."""
