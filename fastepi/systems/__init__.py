"""What a model is: a user's own, a published one, and what is derived from their code."""
