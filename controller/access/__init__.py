"""TLS settings, bearer tokens and roles."""
