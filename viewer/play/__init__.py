"""Playing the planner in the page: a game's folder, its pages, its pictures and its moves."""
