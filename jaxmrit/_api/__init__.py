"""Single tests (a pair, several columns, a count table), and the adapters' classes."""
