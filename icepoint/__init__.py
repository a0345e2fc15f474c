"""Thermometry for resistance thermometers: arrays in and out, no network, disk or clock."""
