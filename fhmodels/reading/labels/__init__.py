"""Joining a user's table to trees."""
