"""What the user wrote, and all that it reads: copies of functions, and hashes of them."""
