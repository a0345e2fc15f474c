"""Alerts as people see them, and those that only the passing of time can raise."""
