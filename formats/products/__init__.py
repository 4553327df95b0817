"""What particular instruments write."""
