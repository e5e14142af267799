"""A first look at unfamiliar data."""
