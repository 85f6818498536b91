"""Hierarchical geodesic models (Singh, Hinkle, Joshi and Fletcher 2016) of images, meshes and volumes."""
