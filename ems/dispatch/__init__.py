"""One instant: the objectives, the baseline, and the search for the best dispatch."""
