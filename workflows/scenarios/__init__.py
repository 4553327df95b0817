"""The scenarios of `simulate`: each module has a `write` function."""
