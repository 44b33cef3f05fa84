"""The built-in serosurvey study, written out as an ordinary one from its table and its settings."""
