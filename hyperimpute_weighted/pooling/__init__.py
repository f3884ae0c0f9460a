"""The analyses of several imputed tables, combined: Rubin's rules, joint tests and the long format."""
