"""Tables of numbers, and the side files made of them: pilots, positions, gains and places."""
