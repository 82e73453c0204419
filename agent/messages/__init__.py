"""The messages that ivwatch prints, stores and publishes, and the words that people read in them."""
