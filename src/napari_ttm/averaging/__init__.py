"""The wedge-weighted average of picked particles. Nothing here touches a file."""
