"""Download new files from SFTP, S3 and ecobee's API into the inbox. Nothing remote is ever changed.

Start with `main.py`.
"""
