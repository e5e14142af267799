"""From the caller's columns to validated records."""
