"""Chen: which storage weights keep most load served through missions and damage."""
