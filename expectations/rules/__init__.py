"""The rules that judge a fleet's day as a whole. Each rule is one file, and `order.py` lists them."""
