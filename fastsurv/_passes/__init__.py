"""Passes over a table, or over the records given a table. No labels and no options."""
