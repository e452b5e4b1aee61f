"""The benchmark: economies that look alike at first, so that a planner has to learn each one."""
