"""The wire: frames, links, and the bus that owns a link. Knows nothing of profiles or MQTT."""
