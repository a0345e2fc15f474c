"""The data folder, and the InfluxDB writer that follows it."""
