"""The posterior of the number and the places of breaks."""
