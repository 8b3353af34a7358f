"""From a specification to numbers: optimiser, Laplace approximation, NUTS and evidence."""
