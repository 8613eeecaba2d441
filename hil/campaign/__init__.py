"""Many runs of the navigator, scored and summed. docs/campaigns.md is the manual."""
