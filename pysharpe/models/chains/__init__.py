"""Models whose rows are edges between named states."""
