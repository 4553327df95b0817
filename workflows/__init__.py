"""What the tools share. The public functions are named in `api`."""
