"""One page about a study, from the account of its rows to its methods."""
