"""Claims as data: what they state, what they measure, their rule-based form and their verdicts."""
