"""Causal discovery: the PC algorithm and its graph."""
