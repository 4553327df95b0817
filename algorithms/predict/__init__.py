"""What a sample should read, given the rest of its frame."""
