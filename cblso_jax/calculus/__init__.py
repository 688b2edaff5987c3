"""What derivatives add: descents, the polish, the Newton finish, and derivatives of an answer."""
