"""What a long-running process needs: its clock, its logs and its workers."""
