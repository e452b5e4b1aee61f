"""The planner's side of the game, which needs no graph, folder or model."""
