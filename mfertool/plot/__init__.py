"""Pictures of recordings: the ECG page and strip charts."""
