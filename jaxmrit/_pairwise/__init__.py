"""`pairwise` and `rowwise`: a screen of many pairs, with its modules and its report."""
