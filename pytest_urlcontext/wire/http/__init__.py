"""Plain HTTP: messages, bodies, compression and events. This package knows no model API."""
