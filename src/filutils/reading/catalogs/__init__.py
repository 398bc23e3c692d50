"""Tables of positions, as users save them."""
