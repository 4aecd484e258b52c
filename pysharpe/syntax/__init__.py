"""From bytes to a syntax tree."""
