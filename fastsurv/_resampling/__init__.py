"""Permutation and bootstrap: one sort, then many draws."""
