"""Helpers that know nothing about testing. Private."""
