"""The way in and out for devices and people: HTTP, MQTT, OpenADR and two pages."""
