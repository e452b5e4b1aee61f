"""Talking to models: typed questions, the journal of replies, limits, retries and backends."""
