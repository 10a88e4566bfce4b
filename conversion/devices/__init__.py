"""What is known about the devices themselves: their manufacturers, models, ratings and limits."""
