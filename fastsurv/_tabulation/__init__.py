"""Building tables from records, by counting or by sorting, and adding them."""
