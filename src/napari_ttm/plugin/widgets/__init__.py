"""The dock and its pages. They show the workbench's state, and hold none."""
