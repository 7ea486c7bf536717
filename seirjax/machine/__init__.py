"""This machine: its devices, compiled programs, threads and clusters, and atomic storage."""
