"""Tests of a detector on the bench, before uniform light of several levels."""
