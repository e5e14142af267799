"""Many tests in one call: batches, scans of features, and cutpoints."""
