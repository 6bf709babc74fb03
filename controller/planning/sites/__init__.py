"""Where to regenerate, when each demand has lightpaths of its own."""
