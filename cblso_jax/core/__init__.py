"""What every method shares: the box, scoring, random numbers and the generation loop."""
