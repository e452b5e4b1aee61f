"""The live page: watching runs, looking into their decisions, and playing the planner."""
