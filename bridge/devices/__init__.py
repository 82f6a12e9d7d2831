"""A running device: polling, commands, uploads and procedures."""
