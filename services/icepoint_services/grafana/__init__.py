"""Loading the dashboards and rules into a running Grafana."""
