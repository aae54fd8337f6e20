"""Sessions and picks on disk: opening, saving, recovering and exporting them."""
