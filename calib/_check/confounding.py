def confounded(fits):
    return []
