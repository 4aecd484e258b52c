"""Dynamic fault trees: their independent parts, and the Markov chain of each."""
