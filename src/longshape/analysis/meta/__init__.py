"""Several studies' answers to one question, pooled."""
