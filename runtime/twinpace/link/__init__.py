"""MQTT between gateways and the training server: topics, messages, signed models and their transfer."""
