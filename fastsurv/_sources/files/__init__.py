"""Reading records from files. The parsers belong to the ``io`` extra, and load on first use."""
