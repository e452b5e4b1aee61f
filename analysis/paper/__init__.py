"""The paper's studies as one experiment, at a size that one can afford."""
