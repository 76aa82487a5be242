"""A reader for each format of spike file."""
