"""Running many runs: on threads, in processes or on Ray."""
