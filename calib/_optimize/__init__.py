"""Posterior modes, maximum likelihood and profile likelihoods."""
