"""The stream's last step: convert, check and publish what new messages change."""
