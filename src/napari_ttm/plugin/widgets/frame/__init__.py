"""What surrounds the pages: the File menu, the notices and the status line."""
