"""Each subject's mode, posterior and memberships under a fixed model."""
