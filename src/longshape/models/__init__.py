"""Statistical models: parameters, likelihood and storage."""
