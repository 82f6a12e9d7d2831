"""YAML files as people write them, and errors that point into them."""
