"""Shooting, transport and distances between shapes."""
