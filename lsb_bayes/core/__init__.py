"""What is a model made of? Curves, bases, factors, processes and noise."""
