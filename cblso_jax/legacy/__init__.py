"""All that is kept only so that the work saved by earlier releases opens and goes on."""
