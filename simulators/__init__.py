"""Stand-ins for the world. Like `ems`, they have no sockets, files or clock. Internal."""
