"""Stages that several families share."""
