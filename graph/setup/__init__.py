"""From a scenario to a population, its models and its agents."""
