"""Hypothesis tests with large-sample p-values: each reads a table and returns a result."""
