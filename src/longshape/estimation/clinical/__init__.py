"""The clinical method: scanners, bad scans and correlated effects, on top of the geometry of the papers."""
