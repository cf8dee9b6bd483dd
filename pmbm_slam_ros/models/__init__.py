"""The equations that all filters share: motion, path geometry, likelihood, birth and detection."""
