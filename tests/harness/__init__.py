"""Real servers for tests and benchmarks: on free loopback ports, and ended by their own ids."""
