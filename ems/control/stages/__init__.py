"""The stages of a cycle, in the order in which `Controller.step` calls them."""
