"""Repairs: each changes the faulty samples of a block and flags them."""
