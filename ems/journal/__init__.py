"""The journal of the controller's cycles, and running it again."""
