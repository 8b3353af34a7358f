"""The drawing behind `lsb_bayes.presentation.plots`."""
