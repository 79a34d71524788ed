"""`pairwise` and `rowwise`: a screen of many pairs, with its result, plots and commands."""
