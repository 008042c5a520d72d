"""Interval availability: the process on the plane of (uptime, downtime)."""
