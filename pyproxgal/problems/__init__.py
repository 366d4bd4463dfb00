"""What users state: one thin class per file."""
