"""The graph for callers and servers, who keep their own threads."""
