"""Comparing methods: experiments, statistics and the centre-bias audit."""
