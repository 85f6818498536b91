"""The hierarchy of meshes, outlines and landmarks."""
