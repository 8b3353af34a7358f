"""What users call: models, searches, batches and readers."""
