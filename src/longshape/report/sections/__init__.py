"""Sections of the report.

Each public module has an `ORDER` (lower comes first) and `sections(results, config) -> list[Section]`, which reads
files under the results folder and returns nothing when the config leaves its analysis off.
"""
