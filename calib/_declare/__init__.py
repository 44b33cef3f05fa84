"""What users declare: models, prior sets and study files."""
