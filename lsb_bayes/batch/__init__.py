"""How do we do many? One fit for each channel or file."""
