"""Compiled loops: arrays in, arrays out, no labels and no bounds checks.

``cells`` describes the table that most of them walk, and ``tags`` what a cell's tag holds.
"""
