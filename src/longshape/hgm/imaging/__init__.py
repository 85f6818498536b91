"""The hierarchy of images."""
