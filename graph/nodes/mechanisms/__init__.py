"""Where the nodes call the hooks of mechanisms, and check what those return."""
