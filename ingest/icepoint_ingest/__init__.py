"""Getting readings in: MQTT collectors, payload decoders, the journal and the table reader."""
