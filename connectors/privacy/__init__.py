"""Keep customers' names, addresses and phone numbers out of what is saved about a rejected JSON message."""
