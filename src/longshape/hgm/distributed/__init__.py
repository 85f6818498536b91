"""Processes that share a group fit, with its spools and checkpoints."""
