"""From coded columns to scores: devices, batches, blocks, clusters and checkpoints."""
