"""The forward–backward methods, and their steps."""
