"""Second by second: what the dispatch needs around it to steer real machinery."""
