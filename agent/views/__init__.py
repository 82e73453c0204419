"""What a state folder holds, gathered and worded for someone who has just logged in. Nothing here writes."""
