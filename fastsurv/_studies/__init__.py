"""Many tests in one call: batches, simulated trials, and scans of features."""
