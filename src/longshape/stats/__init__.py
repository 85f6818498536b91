"""The statistics that every model and analysis shares. It knows numbers and tables, and no files or shapes."""
