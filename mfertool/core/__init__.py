"""The model and the sample machinery. Nothing here knows a file format."""
