"""Running, resuming, forking and replaying, with their checkpoints and signals."""
