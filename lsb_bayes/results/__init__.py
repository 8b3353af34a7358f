"""What a fit gives: bands, spectra, tests, checks, forecasts and storage."""
