"""The SQLite database: history, alarm state, baselines and the outbox."""
