"""Fitted models, point or posterior, and the labelled results that they give."""
