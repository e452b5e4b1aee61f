"""Models that are reached over a network: an endpoint, or a provider that LangChain knows."""
