"""Reading what users bring: text files, tables, their cells, and schedules."""
