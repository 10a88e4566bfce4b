"""The MQTT client that the stream and the live demo use."""
