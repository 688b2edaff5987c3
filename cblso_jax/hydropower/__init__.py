"""All of cascade dispatch that needs an optimizer. The river's model is in `problems`."""
