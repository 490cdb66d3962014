"""Everything that is kept: the Redis keys, the data folder and the embedded server."""
