"""The run folder, which is the format: its files, its record and its journal of replies."""
