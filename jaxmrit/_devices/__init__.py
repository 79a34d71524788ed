"""Where kernels run, and the batches that they get."""
