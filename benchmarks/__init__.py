"""Comparisons with the peers. Run them with ``make bench``."""
