"""The scores of a node given its parents, on the device."""
