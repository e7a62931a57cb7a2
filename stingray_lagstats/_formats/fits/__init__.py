"""Missions' FITS files: light curves, events and GTIs."""
