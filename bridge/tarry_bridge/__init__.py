"""From the wire to the actors. REST, JSON-RPC, NATS and the clients all use one operation table."""
