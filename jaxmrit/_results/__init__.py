"""What the tests return."""
