"""The overview of a folder of sessions, for the HTML report and for the plugin."""
