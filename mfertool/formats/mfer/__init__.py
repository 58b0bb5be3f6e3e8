"""MFER (ISO 22077)."""
