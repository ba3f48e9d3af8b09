"""The workers as the coordinator sees them: who is connected, and which calls they have."""
