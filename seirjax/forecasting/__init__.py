"""Projecting a fit forward, the files of forecast hubs, and scores."""
