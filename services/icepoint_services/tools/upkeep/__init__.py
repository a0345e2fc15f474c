"""Looking after an installation: doctor, repair, corrections and refilling InfluxDB."""
