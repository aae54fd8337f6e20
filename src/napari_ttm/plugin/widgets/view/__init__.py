"""How things are drawn, and the linked views."""
