"""What a cell means: from a batch of raw columns to validated records, whatever the source."""
