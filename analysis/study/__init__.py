"""A study: its file, its cells, their runs, and its tables, claims and page."""
