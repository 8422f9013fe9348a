"""Plain HTTP: messages, bodies, compression and events. It knows no model API."""
