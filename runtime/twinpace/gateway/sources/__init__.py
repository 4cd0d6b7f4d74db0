"""Where readings come from: plain MQTT, Sparkplug B and OPC UA, each behind ``interface.Source``."""
