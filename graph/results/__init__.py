"""Reading a run: its tables, its scores and its summary."""
