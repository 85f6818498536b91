"""From label volumes and ready shapes to aligned meshes. Import the modules: jobs load only what they use."""
