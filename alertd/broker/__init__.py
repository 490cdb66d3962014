"""Admission, filters, subscriptions and fan-out."""
