"""What a long-running process needs: its clock, its logs, its monitoring and its workers."""
