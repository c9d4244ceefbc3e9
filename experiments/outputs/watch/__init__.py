"""`mulambda watch`: the report of a campaign, kept fresh from its folder."""
