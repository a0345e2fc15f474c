"""Talking to an MQTT broker: two clients behind one interface, the collector, and a broker."""
