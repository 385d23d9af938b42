"""What a robot recorded: bags, CSV logs and the truth."""
