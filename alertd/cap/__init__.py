"""The alert: model, reading, writing, signatures and short forms. No I/O."""
