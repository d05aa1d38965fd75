"""Products as agencies ship them."""
