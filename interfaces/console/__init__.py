"""The operator's console: a web page, served by one more MQTT client."""
