"""What an application shares, and what happens to each of its requests."""
