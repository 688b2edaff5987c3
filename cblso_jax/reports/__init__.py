"""Tables, figures and HTML pages. Imported only when one is asked for."""
