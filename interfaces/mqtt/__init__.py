"""MQTT: the one adapter around the client library, the topics, and the embedded broker."""
