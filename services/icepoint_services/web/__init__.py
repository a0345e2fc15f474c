"""The web page, its JSON API, /healthz and /metrics."""
