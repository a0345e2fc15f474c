"""What one message may hold. Each limit is above what plants send; past it, it is unreadable."""

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_NESTING = 32  # JSON arrays and objects inside one another
MAX_READINGS_PER_MESSAGE = 50_000
MAX_NAME_CHARS = 256  # a channel's name, or a node's

# What is remembered of Sparkplug's births, over all nodes together.
MAX_SPARKPLUG_NODES = 10_000
MAX_SPARKPLUG_METRICS = 250_000
