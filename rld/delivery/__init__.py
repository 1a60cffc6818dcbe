"""What one delivery interval costs."""
