"""Where records are kept. A source yields batches of raw columns, and interprets nothing."""
