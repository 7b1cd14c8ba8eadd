"""What is known of the best distributed scheduler."""
