"""What is shown or drawn from a stored study."""
