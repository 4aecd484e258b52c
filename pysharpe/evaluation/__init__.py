"""Expressions, scopes and control flow. Knows the syntax tree, and of models only that they answer."""
