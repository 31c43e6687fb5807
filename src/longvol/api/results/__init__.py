"""What a fit shows its user: each class labels one part of the record behind it."""
