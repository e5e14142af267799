"""Curves and effect sizes: each reads a table and returns a result."""
