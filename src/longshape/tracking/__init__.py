"""Change of a structure between visits, measured from the images themselves."""
