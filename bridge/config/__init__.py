"""The config file: its models, and loading it into devices ready to run."""
