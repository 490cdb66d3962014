"""An emergency alert broker."""
