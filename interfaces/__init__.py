"""Everything that touches the outside: files, MQTT, HTTP, the clock and the terminal. Internal."""
