"""What an algorithm is: phases, scores, random numbers, and `init` and `step` for all of them."""
