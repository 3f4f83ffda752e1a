"""Approximate proximity for many queries on one large graph: B_LIN and NB_LIN."""
