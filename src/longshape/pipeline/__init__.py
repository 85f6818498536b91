"""All that plans a run: targets, resources, provenance and the checks of a machine."""
