"""Stand-ins for nodes: a simulated plant, and a log that is published again."""
