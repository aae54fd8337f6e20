"""Work that takes a while: matches, and fits at the points that the user places."""
