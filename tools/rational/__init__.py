"""What follows if every worker is rational: the best schedule, and a tax year."""
