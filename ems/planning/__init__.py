"""Hours ahead: the voyage schedule, after Xu et al."""
