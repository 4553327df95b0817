"""Faulty columns of one image: finding them, and measuring their gains and offsets."""
