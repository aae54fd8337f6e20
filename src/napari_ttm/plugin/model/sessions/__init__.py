"""The open sessions: their runs, their rows, and what can be said of their picks."""
