"""The service that `icepoint run` starts: its tasks, and how it knows that they are well."""
