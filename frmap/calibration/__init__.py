"""The radar: its model and the fit of it, and finding the lines that it got wrong."""
