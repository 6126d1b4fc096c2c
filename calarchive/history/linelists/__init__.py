"""Learn a setup's own line list and detector terms from its solutions."""
