"""Changes to live services."""
