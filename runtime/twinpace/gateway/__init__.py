"""The service: plant signals in over MQTT, predictions out, alerts and data up, models down."""
