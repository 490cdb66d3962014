"""RFC 3261 and RFC 6665 machinery. It knows nothing of alerts."""
