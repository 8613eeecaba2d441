"""What to fly so that integrity and separation last. Advice only: nothing commands an aircraft."""
