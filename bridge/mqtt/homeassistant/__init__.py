"""Home Assistant's discovery messages. Nothing here does I/O."""
