"""The subscriber and the publisher. Their public names are listed in `alertd`."""
