"""The broker side: topics, the connection, the outbox and discovery. Knows nothing of registers."""
