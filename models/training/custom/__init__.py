"""Models for one array, by any method: their examples, their training and their scores."""
