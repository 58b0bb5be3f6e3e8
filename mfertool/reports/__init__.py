"""What `inspect` and `validate` say about a file."""
