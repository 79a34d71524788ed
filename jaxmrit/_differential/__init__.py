"""`differential`: whether the relation of a pair differs between groups of rows."""
