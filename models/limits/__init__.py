"""What holds model calls back: the budget, the limiter, and a stop."""
