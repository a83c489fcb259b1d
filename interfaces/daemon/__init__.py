"""The daemon: its loop, and what that listens to, commands with, remembers and shows."""
