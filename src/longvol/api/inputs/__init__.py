"""What users pass, as checked arrays with their labels."""
