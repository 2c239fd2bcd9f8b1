"""Mechanisms and their global fit."""
