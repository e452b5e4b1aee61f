"""The nodes. Each takes the world and the state, asks one agent or tool, and returns an update."""
